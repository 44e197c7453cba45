package doccheck

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func compilePage(page, markdown string) (blocks int, err error) {
	found, err := goBlocks(page, markdown)
	for _, b := range found {
		err = errors.Join(err, b.compile())
	}
	return len(found), err
}

func TestCodeInTheDocsCompiles(t *testing.T) {
	project := os.DirFS(root)
	pages, err := fs.Glob(project, "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no pages in docs: %v", err)
	}
	for _, page := range append(pages, "README.md") {
		t.Run(page, func(t *testing.T) {
			markdown, err := fs.ReadFile(project, page)
			if err != nil {
				t.Fatal(err)
			}
			blocks, err := compilePage(page, string(markdown))
			if err != nil {
				t.Errorf("\n%v", err)
			}
			if page == "README.md" && blocks == 0 {
				t.Error("found no Go block")
			}
		})
	}
}

func TestTheCheckTellsGoodCodeFromBad(t *testing.T) {
	fenced := func(code string) string { return "```go\n" + code + "\n```\n" }
	const hidden = "<!-- go\nfunc save(context.Context) error\n-->\n"
	for name, test := range map[string]struct{ markdown, wantError string }{
		"statements":             {fenced(`unused := p.Stage("a")`), ""},
		"declarations":           {fenced("func name() string { return strings.ToUpper(p.Name()) }"), ""},
		"a whole file":           {fenced("package main\nfunc main() {}"), ""},
		"a hidden declaration":   {hidden + fenced("err = p.Do(ctx, save)"), ""},
		"a name declared anew":   {hidden + fenced("func save() {}"), ""},
		"another language":       {"```text\nnot Go\n```", ""},
		"a missing method":       {"\n" + fenced("p.Close()\np.Vanish()"), "page.md:4: p.Vanish undefined"},
		"a wrong argument":       {fenced("pool.New(7)"), "cannot use 7"},
		"bad syntax":             {fenced("if {"), "page.md:2"},
		"a declaration too late": {fenced("err = p.Do(ctx, save)") + hidden, "undefined: save"},
		"a file without imports": {fenced("package main\nfunc main() { fmt.Println() }"), "undefined: fmt"},
		"a file's unused name":   {fenced("package main\nfunc main() { x := 1 }"), "not used"},
		"an open fence":          {"```go\np.Close()", "never closed"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := compilePage("page.md", test.markdown)
			if (err == nil) != (test.wantError == "") || err != nil && !strings.Contains(err.Error(), test.wantError) {
				t.Errorf("got %v, want %q", err, test.wantError)
			}
		})
	}
}
