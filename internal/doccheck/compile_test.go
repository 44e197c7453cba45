package doccheck

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"strconv"
	"strings"
)

var givens = snippet{code: `
var ctx context.Context
var p *pool.Pool
var mux *http.ServeMux
var err error`}

// compile returns what the compiler would hold against the block.
func (b block) compile() error {
	if _, err := parser.ParseFile(token.NewFileSet(), "", b.code, parser.PackageClauseOnly); err == nil {
		file, err := parse(b.directive + b.code)
		if err != nil {
			return err
		}
		return typeCheck(file, func(types.Error) bool { return false })
	}

	file, err := b.asDeclarations()
	if err != nil {
		file, err = parse("package docs\nfunc _() error {\n" + b.directive + b.code + "\nreturn nil\n}")
	}
	if err != nil {
		return err
	}
	// The nearest declaration of a name wins.
	for _, s := range slices.Backward(append([]snippet{givens}, b.hidden...)) {
		outer, err := s.asDeclarations()
		if err != nil {
			return err
		}
		taken := declaredNames(file.Decls...)
		file.Decls = append(file.Decls, slices.DeleteFunc(outer.Decls, func(d ast.Decl) bool {
			return slices.ContainsFunc(declaredNames(d), func(name string) bool { return slices.Contains(taken, name) })
		})...)
	}
	if err := addImports(file); err != nil {
		return err
	}
	return typeCheck(file, excusedInFragment)
}

func excusedInFragment(err types.Error) bool {
	return strings.Contains(err.Msg, "and not used") || strings.Contains(err.Msg, "missing function body")
}

func (s snippet) asDeclarations() (*ast.File, error) {
	return parse("package docs\n" + s.directive + s.code)
}

func parse(source string) (*ast.File, error) {
	return parser.ParseFile(positions, "", source, parser.SkipObjectResolution)
}

func declaredNames(declarations ...ast.Decl) []string {
	var names []string
	for _, declaration := range declarations {
		ast.Inspect(declaration, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.GenDecl:
				return true
			case *ast.FuncDecl:
				if node.Recv == nil {
					names = append(names, node.Name.Name)
				}
			case *ast.TypeSpec:
				names = append(names, node.Name.Name)
			case *ast.ValueSpec:
				for _, name := range node.Names {
					names = append(names, name.Name)
				}
			}
			return false
		})
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "_" })
}

// addImports imports each known package whose name stands before a dot.
func addImports(file *ast.File) error {
	paths, err := importPaths()
	if err != nil {
		return err
	}
	taken := declaredNames(file.Decls...)
	for _, written := range file.Imports {
		for name, path := range paths {
			if written.Path.Value == strconv.Quote(path) {
				taken = append(taken, name)
			}
		}
	}

	imports := &ast.GenDecl{Tok: token.IMPORT}
	for node := range ast.Preorder(file) {
		selector, ok := node.(*ast.SelectorExpr)
		if !ok {
			continue
		}
		if name, ok := selector.X.(*ast.Ident); ok && paths[name.Name] != "" && !slices.Contains(taken, name.Name) {
			taken = append(taken, name.Name)
			path := &ast.BasicLit{ValuePos: name.Pos(), Kind: token.STRING, Value: strconv.Quote(paths[name.Name])}
			imports.Specs = append(imports.Specs, &ast.ImportSpec{Path: path})
		}
	}
	file.Decls = slices.Insert(file.Decls, 0, ast.Decl(imports))
	return nil
}

func typeCheck(file *ast.File, excused func(types.Error) bool) error {
	var faults []error
	config := types.Config{Importer: packages, Error: func(err error) {
		if fault, ok := errors.AsType[types.Error](err); !ok || !excused(fault) {
			faults = append(faults, err)
		}
	}}
	_, _ = config.Check("docs", positions, []*ast.File{file}, nil) // every error has gone to config.Error
	return errors.Join(faults...)
}
