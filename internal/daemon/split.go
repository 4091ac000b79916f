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

// explainSplit adds to the refusal of split disks the commands that lead on.
func explainSplit(err error, mountPoint string) error {
	split, ok := errors.AsType[*volume.SplitError](err)
	if !ok {
		return err
	}
	var steps strings.Builder
	for _, step := range split.Steps {
		words := append([]string{"msrfs"}, step.Command...)
		if i := slices.Index(words, report.MountPoint); i >= 0 && mountPoint != "" {
			words[i] = mountPoint
		}
		fmt.Fprintf(&steps, "\n%s\n    %s", step.Why, render.Command(words...))
	}
	return fmt.Errorf("%w. Nothing was changed.%s", err, steps.String())
}
