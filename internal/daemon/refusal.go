package daemon

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/volume"
)

// explainRefusal adds to the refusal of split or damaged disks the commands that lead on.
func explainRefusal(err error, mountPoint string) error {
	var finding report.Finding
	if split, ok := errors.AsType[*volume.SplitError](err); ok {
		finding = split.Finding
	} else if refusal, ok := errors.AsType[*report.Refusal](err); ok {
		finding = refusal.Finding
	} else {
		return err
	}
	var steps strings.Builder
	for _, step := range finding.Steps {
		if steps.WriteString("\n" + step.Why); len(step.Command) == 0 {
			continue
		}
		words := append([]string{"msrfs"}, step.Command...)
		if i := slices.Index(words, report.MountPoint); i >= 0 && mountPoint != "" {
			words[i] = mountPoint
		}
		fmt.Fprintf(&steps, "\n    %s", render.Command(words...))
	}
	return fmt.Errorf("%w. Nothing was changed.%s", err, steps.String())
}
