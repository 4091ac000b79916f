package main

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart is a grid of panels, each with a bar for every system. In pixels:
const (
	margin      = 20
	panelWidth  = 430
	panelHeight = 112
	nameWidth   = 78
	barWidth    = 280
	barPitch    = 18
	panelsWide  = 2
)

type bar struct {
	title, colour string
	value         float64
}

type panel struct {
	label, note string
	bars        []bar
}

// chart returns an SVG, or "" if there is nothing to compare.
func chart(r *results) string {
	var panels []panel
	for _, l := range comparedLines(r.Load) {
		p := panel{label: l.label, note: l.unit + ", less is better"}
		if l.figure.quantity.isRate() {
			p.note = l.unit + ", more is better"
		}
		for _, s := range measured(r, systems, l) {
			value, _ := r.value(s.name, l.figure)
			p.bars = append(p.bars, bar{s.title, s.colour, value})
		}
		if len(p.bars) > 0 {
			panels = append(panels, p)
		}
	}
	return draw("msrfs beside btrfs raid6, mergerfs and SnapRAID", panels, "Medians on six direct-I/O loop devices; "+r.Machine+".")
}

// draw gives the chart its own background, so that it can be read on a dark page too.
func draw(title string, panels []panel, caption string) string {
	if len(panels) == 0 {
		return ""
	}
	width := 2*margin + panelsWide*panelWidth
	height := 2*margin + (len(panels)+panelsWide-1)/panelsWide*panelHeight
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img"`+
		` font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>%s</title>
<rect width="100%%" height="100%%" rx="6" fill="#fff"/>
`, width, height, title)
	for i, p := range panels {
		fmt.Fprintf(&svg, "<g transform=\"translate(%d %d)\">\n", margin+i%panelsWide*panelWidth, margin+i/panelsWide*panelHeight)
		p.draw(&svg)
		svg.WriteString("</g>\n")
	}
	fmt.Fprintf(&svg, "<text x=\"%d\" y=\"%d\" font-size=\"11\" fill=\"#59636e\">%s</text>\n</svg>\n", margin, height-margin+4, html.EscapeString(caption))
	return svg.String()
}

// draw starts every bar at zero and scales the longest to the full width.
func (p panel) draw(svg *strings.Builder) {
	fmt.Fprintf(svg, "<text y=\"12\"><tspan font-size=\"13\" font-weight=\"bold\">%s</tspan>"+
		"<tspan dx=\"8\" font-size=\"11\" fill=\"#59636e\">%s</tspan></text>\n", html.EscapeString(p.label), p.note)
	longest := slices.MaxFunc(p.bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) }).value
	for i, b := range p.bars {
		y, length := 22+i*barPitch, 1.0
		if b.value > 0 {
			length = max(length, b.value/longest*barWidth)
		}
		fmt.Fprintf(svg, "<text y=\"%d\">%s</text><rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"%s\"/><text x=\"%.1f\" y=\"%[1]d\">%[8]s</text>\n",
			y+11, b.title, nameWidth, y, length, b.colour, nameWidth+length+5, number(b.value))
	}
}
