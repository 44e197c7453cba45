package report

import (
	"bytes"
	"cmp"
	"image/color"
	"os"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/tandem-pool/tandem/bench/internal/contender"
)

// Sizes in points.
const (
	figureWidth = 680
	legendWidth = 150
	panelHeight = 160
	titleHeight = 110 // and the extra height that a lone panel needs
	margin      = 8
)

// palette has a colour for each contender, in their order.
var palette = []color.Color{
	rgb(0x0072b2), rgb(0x000000), rgb(0x56b4e9), rgb(0x009e73), rgb(0xd55e00),
	rgb(0x999999), rgb(0x8c564b), rgb(0xe69f00), rgb(0xcc79a7), rgb(0x7b52ab),
}

func rgb(hex uint32) color.Color {
	return color.RGBA{R: uint8(hex >> 16), G: uint8(hex >> 8), B: uint8(hex), A: 0xff}
}

func contenderColour(name string) color.Color {
	return palette[max(0, slices.Index(contender.Names(), name))%len(palette)]
}

// A figure is a stack of panels. It keeps the first error for save to return.
type figure struct {
	panels []*plot.Plot
	err    error
}

func (f *figure) note(err error) { f.err = cmp.Or(f.err, err) }

func (f *figure) panel(title, xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, xLabel, yLabel
	p.Title.Padding = margin
	p.Legend.Top, p.Legend.Left, p.Legend.Padding = true, true, 2
	for _, style := range []*draw.TextStyle{
		&p.Title.TextStyle, &p.Legend.TextStyle, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label,
	} {
		style.Font.Variant = "Sans"
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 230}, color.Gray{Y: 230}
	p.Add(grid)
	f.panels = append(f.panels, p)
	return p
}

func (f *figure) line(p *plot.Plot, label string, colour color.Color, points plotter.XYs) {
	line, err := plotter.NewLine(points)
	if f.note(err); err != nil || len(points) == 0 {
		return
	}
	line.Color = colour
	if label == contender.TandemName {
		line.Width = 2
	}
	add(p, label, line)
}

func (f *figure) dots(p *plot.Plot, label string, colour color.Color, points plotter.XYs) {
	dots, err := plotter.NewScatter(points)
	if f.note(err); err != nil || len(points) == 0 {
		return
	}
	dots.GlyphStyle = draw.GlyphStyle{Color: colour, Radius: 3, Shape: draw.CircleGlyph{}}
	add(p, label, dots)
}

func add(p *plot.Plot, label string, series interface {
	plot.Plotter
	plot.Thumbnailer
}) {
	p.Add(series)
	if label != "" {
		p.Legend.Add(label, series)
	}
}

// save writes the figure as SVG, unless it has no panel.
func (f *figure) save(path string) error {
	if f.err != nil || len(f.panels) == 0 {
		return f.err
	}
	image := vgsvg.New(figureWidth, vg.Length(titleHeight+panelHeight*len(f.panels)))
	canvas := draw.New(image)
	canvas.SetColor(color.White) // a transparent figure is unreadable on a dark page
	canvas.Fill(canvas.Path())

	var stack [][]*plot.Plot
	for _, p := range f.panels {
		stack = append(stack, []*plot.Plot{p})
	}
	tiles := draw.Tiles{Rows: len(stack), Cols: 1, PadY: margin, PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: legendWidth}
	for i, row := range plot.Align(stack, tiles, canvas) {
		// The legend stands to the right of its panel, clear of the data.
		legend, width := f.panels[i].Legend, row[0].Size().X
		f.panels[i].Legend = plot.NewLegend()
		f.panels[i].Draw(row[0])
		legend.Draw(draw.Crop(row[0], width+margin, legendWidth, 0, -3*margin))
	}
	var svg bytes.Buffer
	if _, err := image.WriteTo(&svg); err != nil {
		return err
	}
	// Few readers have the font that the text was laid out in. These have its widths.
	portable := bytes.ReplaceAll(svg.Bytes(), []byte("Liberation Sans"), []byte("Liberation Sans,Arial,Helvetica,sans-serif"))
	return os.WriteFile(path, portable, 0o644)
}
