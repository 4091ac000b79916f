package admin

import (
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

const maxOnlookers = 16

// onlookers are the clients who may not manage the volume. Nothing that they send is ever
// read. Each gets a refusal, and with it a status that names no file.
type onlookers struct {
	// slots are apart from those of other clients, whom a crowd must not lock out.
	slots chan struct{}
	// turn is held to make a status, and for as long again, which leaves the volume half the time.
	turn sync.Mutex
}

func (s *Server) serveOnlooker(conn *net.UnixConn) {
	refusal := fmt.Sprintf("permission denied: only root and the user who mounted this volume (uid %d) may manage it; try sudo", s.owner)
	s.handle(conn, s.onlookers.slots, func() {
		s.onlookers.turn.Lock()
		began, reply := time.Now(), Reply{Error: refusal}
		if s.draining.Err() == nil {
			reply.Status, reply.Redacted = redact(s.status()), true
		}
		time.AfterFunc(time.Since(began), s.onlookers.turn.Unlock)
		_ = send(conn, reply) // a client that has left needs no answer
	})
}

// redact copies only what is known to hold no name of a file. Any sentence may have one.
func redact(full report.Status) report.Status {
	s := report.Status{
		Volume: full.Volume, Name: full.Name, PID: full.PID, ReadOnly: full.ReadOnly, State: full.State, Code: full.Code,
		Tolerates: full.Tolerates, DamagedCount: full.DamagedCount, Counting: full.Counting, Listing: full.Listing,
		Repair: full.Repair, Space: full.Space, Work: full.Work, Scrub: full.Scrub, Warnings: full.Warnings,
		Snapshots: full.Snapshots, Compression: full.Compression, Encrypted: full.Encrypted,
	}
	for _, d := range full.Disks {
		d.Reason = string(d.Cause)
		s.Disks = append(s.Disks, d)
	}
	for _, f := range full.Findings {
		gravity, _ := f.Gravity.MarshalText() // it never fails
		message := fmt.Sprintf("there is a problem of the gravity '%s'", gravity)
		if f.Disk != "" {
			message += " with " + f.Disk
		}
		s.Findings = append(s.Findings, report.Finding{Gravity: f.Gravity, Disk: f.Disk, Message: message})
		s.Problems = append(s.Problems, message)
	}
	if len(full.Advice) > 0 || len(full.Findings) > 0 {
		s.Advice = []report.Step{{
			Why: "For the details and what to do, run this as root or as the user who mounted the volume:", Command: []string{"status", report.MountPoint},
		}}
	}
	return s
}
