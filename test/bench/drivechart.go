package main

import "fmt"

// driveChart returns an SVG of the rebuilds on modelled drives, or "" if there were none.
func driveChart(r *results) string {
	var panels []panel
	for _, p := range []struct {
		label, unit string
		quantity    quantity
	}{
		{"rebuild: the surviving drives' time", "per rebuilt byte", helperTime},
		{"rebuild: the new drive's time", "over its transfer time", overLimit},
	} {
		var bars []bar
		for _, b := range []struct {
			system        string
			row           row
			title, colour string
		}{
			{nameClay, rowLarge, "clay 4+2", "#0b5cad"}, {nameRS, rowLargeRS, "rs 4+2", "#8b949e"}, {nameIA, rowLargeIA, "ia 3+3", "#6aaee8"},
		} {
			if got := r.latest(b.system, string(b.row)); got != nil {
				bars = append(bars, bar{b.title, b.colour, got[p.quantity]})
			}
		}
		if len(bars) > 0 {
			panels = append(panels, panel{p.label, p.unit + ", less is better", bars})
		}
	}
	return draw("A rebuild on modelled spinning drives", panels,
		fmt.Sprintf("msrfs rebuilds %s on six modelled 7200 rpm drives. No real drive was measured.", sizeName(r.Load.Bytes)))
}
