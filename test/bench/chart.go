package main

import (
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

// chart returns an SVG, or "" if there is nothing to compare. It has its own
// background, so that it can be read on a dark page too.
func chart(r *results) string {
	lines := slices.DeleteFunc(comparedLines(r.Load), func(l line) bool { return len(measured(r, l)) == 0 })
	if len(lines) == 0 {
		return ""
	}
	width := 2*margin + panelsWide*panelWidth
	height := 2*margin + (len(lines)+panelsWide-1)/panelsWide*panelHeight
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img"`+
		` font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>msrfs beside btrfs raid6, mergerfs and SnapRAID</title>
<rect width="100%%" height="100%%" rx="6" fill="#fff"/>
`, width, height)
	for i, l := range lines {
		fmt.Fprintf(&svg, "<g transform=\"translate(%d %d)\">\n", margin+i%panelsWide*panelWidth, margin+i/panelsWide*panelHeight)
		drawPanel(&svg, r, l)
		svg.WriteString("</g>\n")
	}
	fmt.Fprintf(&svg, "<text x=\"%d\" y=\"%d\" font-size=\"11\" fill=\"#59636e\">Medians on six direct-I/O loop devices; %s.</text>\n</svg>\n",
		margin, height-margin+4, html.EscapeString(r.Machine))
	return svg.String()
}

// drawPanel starts every bar at zero and scales the longest to the full width.
func drawPanel(svg *strings.Builder, r *results, l line) {
	better := "less"
	if l.figure.quantity.isRate() {
		better = "more"
	}
	fmt.Fprintf(svg, "<text y=\"12\"><tspan font-size=\"13\" font-weight=\"bold\">%s</tspan>"+
		"<tspan dx=\"8\" font-size=\"11\" fill=\"#59636e\">%s, %s is better</tspan></text>\n", html.EscapeString(l.label), l.unit, better)
	shown := measured(r, l)
	values := make([]float64, len(shown))
	for i, s := range shown {
		values[i], _ = r.value(s.name, l.figure)
	}
	longest := slices.Max(values)
	for i, s := range shown {
		y, length := 22+i*barPitch, 1.0
		if values[i] > 0 {
			length = max(length, values[i]/longest*barWidth)
		}
		fmt.Fprintf(svg, "<text y=\"%d\">%s</text><rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"%s\"/><text x=\"%.1f\" y=\"%[1]d\">%[8]s</text>\n",
			y+11, s.title, nameWidth, y, length, s.colour, nameWidth+length+5, number(values[i]))
	}
}
