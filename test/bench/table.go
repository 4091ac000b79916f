package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

const absent = "–"

// number keeps three digits, or all of those before the point.
func number(v float64) string {
	switch {
	case v >= 100:
		return humanize.Commaf(math.Round(v))
	case v >= 10:
		return fmt.Sprintf("%.1f", v)
	default:
		return fmt.Sprintf("%.2f", v)
	}
}

func markdown(r *results) string {
	return fmt.Sprintf("Measured on %s. Targets are for msrfs 4+2, and over the link for ia.\n", r.Machine) +
		table(r, mainLines(r.Load)) + table(r, scaleLines(r.Load)) + table(r, linkLines(r.Load)) + table(r, limitLines(r.Load)) +
		releaseTable(r, slices.Concat(mainLines(r.Load), scaleLines(r.Load), linkLines(r.Load)))
}

func tableRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func outcome(met bool) string {
	if met {
		return "yes"
	}
	return "**no**"
}

// measured returns the systems that have a value on some line. The release has a table of its own.
func measured(r *results, among []system, lines ...line) []system {
	return slices.DeleteFunc(slices.Clone(among), func(s system) bool {
		return s.releaseOf != "" || !slices.ContainsFunc(lines, func(l line) bool {
			_, samples := r.value(s.name, l.figure)
			return samples > 0
		})
	})
}

func table(r *results, lines []line) string { return tableOf(r, systems, lines) }

// tableOf leaves out the lines and the systems that have no samples.
func tableOf(r *results, among []system, lines []line) string {
	columns := measured(r, among, lines...)
	if len(columns) == 0 {
		return ""
	}
	var text strings.Builder
	put := func(cells []string) { text.WriteString(tableRow(cells...)) }
	head, rule := []string{"work", "unit"}, []string{"---", "---"}
	for _, s := range columns {
		head, rule = append(head, s.title), append(rule, "--:")
	}
	put(append(head, "target", "ratio", "met"))
	put(append(rule, "---", "--:", "---"))
	for _, l := range lines {
		if len(measured(r, among, l)) == 0 {
			continue
		}
		cells := []string{l.label, l.unit}
		for _, s := range columns {
			cell := absent
			if v, samples := r.value(s.name, l.figure); samples > 0 {
				cell = number(v)
			}
			cells = append(cells, cell)
		}
		put(append(cells, verdicts(r, l)...))
	}
	return "\n" + text.String()
}

// verdicts returns the cells for a line's targets, ratios and outcomes.
func verdicts(r *results, l line) []string {
	var goals, ratios, outcomes []string
	for _, t := range l.targets {
		ratio, met, known := t.judge(r, l)
		shown, verdict := absent, absent
		if known {
			if verdict = outcome(met); t.system != "" {
				shown = number(ratio) + "×"
			}
		}
		goals, ratios, outcomes = append(goals, t.String()), append(ratios, shown), append(outcomes, verdict)
	}
	return []string{strings.Join(goals, "; "), strings.Join(ratios, "; "), strings.Join(outcomes, "; ")}
}
