package render

import (
	"slices"
	"strings"
	"unicode/utf8"
)

type cell struct{ text, colour string }

type column struct {
	title string
	// A column of figures is aligned to the right. An optional one is left out if it is empty.
	figures, optional bool
}

// table pads by hand, because text/tabwriter counts colour codes as width.
func table(columns []column, rows [][]cell, colour bool) string {
	lines := make([]string, 1+len(rows))
	for i, c := range columns {
		cells := []cell{{text: c.title}}
		for _, row := range rows {
			cells = append(cells, row[i])
		}
		if c.optional && !slices.ContainsFunc(cells[1:], func(c cell) bool { return c.text != "" }) {
			continue
		}
		width := 0
		for _, each := range cells {
			width = max(width, utf8.RuneCountInString(each.text))
		}
		for j, each := range cells {
			text, padding := each.paint(colour), strings.Repeat(" ", width-utf8.RuneCountInString(each.text))
			if c.figures {
				lines[j] += "  " + padding + text
			} else {
				lines[j] += "  " + text + padding
			}
		}
	}
	var out strings.Builder
	for _, line := range lines {
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}

func (c cell) paint(wanted bool) string {
	if !wanted || c.colour == "" {
		return c.text
	}
	return c.colour + c.text + plain
}
