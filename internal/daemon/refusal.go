package daemon

import (
	"errors"
	"fmt"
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
	lines := append([]string{"Nothing was changed."}, render.Steps(finding.Steps, mountPoint, "    ")...)
	return fmt.Errorf("%w. %s", err, strings.Join(lines, "\n"))
}
