package render

import (
	"fmt"
	"strconv"

	"github.com/msrfs/msrfs/internal/report"
)

// Unusable words the space that no stripe can take, unless there is next to none, and the shape
// that would use it. That is given as a reshape if the volume has a mount point.
func Unusable(s report.Space, mountPoint string) []string {
	const negligible = 100
	better := s.BetterShape
	if s.UnusableBytes <= s.TotalBytes/negligible && better.Data == 0 {
		return nil
	}
	lines := []string{Bytes(s.UnusableBytes) + " on the disks, since too few others have room for the rest of a stripe"}
	if better.Data == 0 {
		return lines
	}
	outcome := fmt.Sprintf("would hold %s with the same protection", Bytes(better.TotalBytes))
	if better.UnusableBytes > better.TotalBytes/negligible {
		outcome += ", and leave " + Bytes(better.UnusableBytes) + " unusable"
	}
	if mountPoint == "" {
		return append(lines, fmt.Sprintf("--data %d --parity %d %s", better.Data, better.Parity, outcome))
	}
	return append(lines, fmt.Sprintf("%d data + %d parity %s:", better.Data, better.Parity, outcome), "  "+Reshape(better, mountPoint))
}

// Reshape is the command that gives a volume a shape.
func Reshape(to report.Shape, mountPoint string) string {
	return Command("msrfs", "reshape", "--data", strconv.Itoa(to.Data), "--parity", strconv.Itoa(to.Parity), mountPoint)
}
