package render

import (
	"fmt"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

const barCells = 20

// Progress words one piece of background work, with a bar and the time left.
func Progress(w report.Work) string {
	fraction := 0.0
	if w.TotalBytes > 0 {
		fraction = min(max(float64(w.DoneBytes)/float64(w.TotalBytes), 0), 1)
	}
	filled := int(fraction * barCells)
	line := fmt.Sprintf("%s [%s%s] %d%%, %s of %s", w.Kind,
		strings.Repeat("#", filled), strings.Repeat("-", barCells-filled),
		int(fraction*100), Bytes(w.DoneBytes), Bytes(w.TotalBytes))
	if w.SecondsLeft > 0 {
		line += ", " + duration(w.SecondsLeft) + " left"
	}
	return line
}

// Volume words a volume's name, if it has one, and its id.
func Volume(name, id string) string {
	if name == "" {
		return id
	}
	return Escape(name) + " (" + id + ")"
}

// Code words an erasure code.
func Code(c report.Code) string {
	return fmt.Sprintf("%s (%d,%d,%d): %d data + %d parity", c.Family, c.N, c.K, c.D, c.K, c.N-c.K)
}

// Repair words the measured cost of rebuilds, a line for each fact. Reads and
// traffic are different costs, and each keeps its own name.
func Repair(r report.Repair) []string {
	var lines []string
	if r.RebuiltBytes > 0 {
		cost := func(n int64) string {
			return fmt.Sprintf("%s (%.2f per rebuilt byte)", Bytes(n), float64(n)/float64(r.RebuiltBytes))
		}
		lines = append(lines,
			"rebuilt "+Bytes(r.RebuiltBytes),
			"read "+cost(r.ReadBytes)+", sent "+cost(r.SentBytes),
			"Reed-Solomon would have read "+cost(r.RSReadBytes))
	}
	if r.CopiedBytes > 0 {
		lines = append(lines, "copied "+Bytes(r.CopiedBytes)+" from working disks")
	}
	return lines
}

// Scrub words the running scrub, or else the last one.
func Scrub(s report.Scrub) string {
	found := fmt.Sprintf("checked %s, healed %s", Bytes(s.CheckedBytes), Bytes(s.HealedBytes))
	switch {
	case s.Paused:
		return "paused; " + found
	case s.Waiting:
		return "waiting for the hours that are set; " + found
	case s.Running:
		return "running; " + found
	case s.Incomplete:
		return "incomplete; " + found
	case s.Finished.IsZero():
		return "none yet"
	default:
		return "finished " + timestamp(s.Finished) + "; " + found
	}
}

// Event words one entry of the history.
func Event(e report.Event) string {
	message := Line(e.Message)
	if e.Disk != "" && !strings.Contains(e.Message, e.Disk) {
		message = Escape(e.Disk) + ": " + message
	}
	return fmt.Sprintf("%s  %-16s  %s", timestamp(e.Time), Line(string(e.Kind)), message)
}

// Survives words how many more failures a volume can take.
func Survives(s report.Status) string {
	if s.Tolerates <= 0 {
		return "no further disk failure"
	}
	return Count(s.Tolerates, "more disk failure")
}
