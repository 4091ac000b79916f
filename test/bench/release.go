package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const (
	releaseCommit = "b5c9d3f"
	// releaseBound is how well each row has to do, as a multiple of the release.
	releaseBound = 0.9
)

// buildRelease takes the release from the repository's history, unless a binary is given.
func buildRelease(ctx context.Context, dir, given string) (string, error) {
	if given != "" {
		path, err := exec.LookPath(given)
		if err != nil {
			return "", fmt.Errorf("check -release: %w", err)
		}
		return filepath.Abs(path)
	}
	source := filepath.Join(dir, "release")
	archive, binary := source+".tar", filepath.Join(source, "msrfs")
	root, err := output(ctx, "git", "rev-parse", "--show-toplevel")
	if err == nil {
		err = os.Mkdir(source, 0o755)
	}
	for _, command := range [][]string{
		{"git", "-C", strings.TrimSpace(string(root)), "archive", "--output", archive, releaseCommit},
		{"tar", "-xf", archive, "-C", source},
		{"env", "CGO_ENABLED=0", "go", "build", "-C", source, "-buildvcs=false", "-o", binary, "./cmd/msrfs"},
	} {
		if err == nil {
			err = run(ctx, command[0], command[1:]...)
		}
	}
	if err != nil {
		return "", fmt.Errorf("build the release (run from a clone that has commit %s, or name a binary with -release): %w", releaseCommit, err)
	}
	return binary, syncFilesystem(dir)
}

// releaseTable holds each line against the release. A ratio above 1 is always better.
func releaseTable(r *results, lines []line) string {
	var text strings.Builder
	for _, l := range lines {
		i := slices.IndexFunc(systems, func(s system) bool { return s.releaseOf == l.subject })
		goal := target{relation: asFast, bound: releaseBound, system: systems[i].name, base: l.figure}
		if l.figure.quantity.isRate() {
			goal.relation = atLeast
		}
		if ratio, met, known := goal.judge(r, l); known {
			now, _ := r.value(l.subject, l.figure)
			then, _ := r.value(goal.system, l.figure)
			text.WriteString(tableRow(l.label, l.unit, number(now), number(then), number(ratio)+"×", outcome(met)))
		}
	}
	if text.Len() == 0 {
		return ""
	}
	return "\n" + tableRow("work", "unit", "msrfs", "release "+releaseCommit, fmt.Sprintf("ratio, at least %g×", releaseBound), "met") +
		tableRow("---", "---", "--:", "--:", "--:", "---") + text.String()
}
