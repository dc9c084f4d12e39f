package report

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// chart is panels of horizontal bars, two abreast. Each has its own linear
// scale from zero.
type chart struct {
	file, title string
	panels      []panel
}

type panel struct {
	title, note string
	bars        []bar // shortest first
}

type bar struct {
	name  string
	role  cell.Role
	value float64
	label string
}

func compareBars(a, b bar) int { return cmp.Compare(a.value, b.value) }

// The layout, in pixels.
const (
	margin      = 24
	panelWidth  = 416
	nameWidth   = 118
	barWidth    = 215
	barPitch    = 20
	panelHeader = 44
	chartHeader = 76
	chartWidth  = 2 * (margin + panelWidth)
)

// A chart brings its own background, since an image cannot know the colour of
// the page under it. These colours also differ in lightness.
const (
	paper = "#ffffff"
	ink   = "#1f2328"
	faint = "#59636e"
)

var roles = [...]struct{ colour, legend string }{
	cell.Subject: {"#c2410c", "Quarry"},
	cell.Peer:    {"#5b8fc7", "called from Go"},
	cell.Native:  {"#b9c0c8", "called from C, for reference"},
}

type canvas struct{ strings.Builder }

func (c *canvas) text(x, y, size int, colour, attributes, s string) {
	fmt.Fprintf(c, `<text x="%d" y="%d" font-size="%d" fill="%s"%s>%s</text>`+"\n", x, y, size, colour, attributes, html.EscapeString(s))
}

func (c *canvas) box(x, y, width int, colour string) {
	fmt.Fprintf(c, `<rect x="%d" y="%d" width="%d" height="14" rx="2" fill="%s"/>`+"\n", x, y, width, colour)
}

const bold = ` font-weight="bold"`

func (ch chart) svg(footer string) string {
	var c canvas
	c.text(margin, 36, 19, ink, bold, ch.title)
	c.text(chartWidth-margin, 36, 13, faint, ` text-anchor="end"`, "shorter is better")
	x := margin
	for _, role := range []cell.Role{cell.Subject, cell.Peer, cell.Native} {
		if slices.ContainsFunc(ch.panels[0].bars, func(b bar) bool { return b.role == role }) {
			c.box(x, 49, 14, roles[role].colour)
			c.text(x+20, 61, 13, faint, "", roles[role].legend)
			x += 44 + 7*len(roles[role].legend)
		}
	}
	y := chartHeader
	for abreast := range slices.Chunk(ch.panels, 2) {
		bars := 0
		for i, p := range abreast {
			c.panel(margin+i*panelWidth, y, p)
			bars = max(bars, len(p.bars))
		}
		y += panelHeader + bars*barPitch + 12
	}
	c.text(margin, y+12, 11, faint, "", footer)
	height := y + 28
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif">
<title>%[3]s</title>
<rect x="0.5" y="0.5" width="%[4]d" height="%[5]d" rx="8" fill="%[6]s" stroke="#d1d9e0"/>
%[7]s</svg>
`, chartWidth, height, html.EscapeString(ch.title), chartWidth-1, height-1, paper, c.String())
}

// fullScale returns the value of a bar of full length. Bars far beyond the
// median are cut, or they would flatten the rest; Quarry's never is.
func (p panel) fullScale() (full float64) {
	limit := 6 * p.bars[len(p.bars)/2].value
	for _, b := range p.bars {
		if b.value <= limit || b.role == cell.Subject {
			full = b.value
		}
	}
	if full < p.bars[len(p.bars)-1].value {
		full *= 1.2
	}
	return full
}

func (c *canvas) panel(x, y int, p panel) {
	c.text(x, y+18, 14, ink, bold, p.title)
	c.text(x, y+34, 12, faint, "", p.note)
	full := p.fullScale()
	for i, b := range p.bars {
		left, top := x+nameWidth, y+panelHeader+i*barPitch
		weight := ""
		if b.role == cell.Subject {
			weight = bold
		}
		length := max(int(min(b.value/full, 1)*barWidth+0.5), 1)
		c.text(left-8, top+11, 12, ink, weight+` text-anchor="end"`, b.name)
		c.box(left, top, length, roles[b.role].colour)
		if b.value > full {
			fmt.Fprintf(c, `<path d="M%d %d l-6 18 m12 -18 l-6 18" stroke="%s" stroke-width="3"/>`+"\n", left+length-16, top-2, paper)
		}
		c.text(left+length+6, top+11, 12, ink, weight, b.label)
	}
}
