package daemon

import (
	"fmt"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/volume"
)

// mounted is a volume whose status also says what its mount falls short of.
type mounted struct {
	*volume.Volume
	// Each is a sentence, or nil.
	noSyncfs, noMetrics atomic.Pointer[string]
}

// lacksSyncfs notes why the option syncfs has no effect, and returns the sentence.
// The mount goes ahead, so that another kernel does not lock a volume out at boot.
func (m *mounted) lacksSyncfs(cause error) string {
	message := fmt.Sprintf("-o syncfs has no effect, and sync and sync -f return before changes are durable: %v. Use fsync, as 'sync FILE' does", cause)
	m.noSyncfs.Store(&message)
	return message
}

// Status is the volume's, with the cautions.
func (m *mounted) Status() report.Status { return m.withCautions(m.Volume.Status()) }

func (m *mounted) withCautions(s report.Status) report.Status {
	for _, message := range []*string{m.noSyncfs.Load(), m.noMetrics.Load()} {
		if message != nil {
			s.Findings = append(s.Findings, report.Finding{Gravity: report.Caution, Message: *message})
			s.Problems = append(s.Problems, *message)
		}
	}
	return s
}
