package admin

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	maxEvents       = 1000
	maxMessageBytes = 2 << 10
	maxHistoryBytes = 32 << 20
	maxLineBytes    = 256 << 10
	echoTime        = time.Hour
)

// History holds a volume's latest events. It is also the queue of all who act
// on them: each has a position in it, and one that falls maxEvents behind
// misses the oldest.
type History struct {
	mu     sync.Mutex
	events []report.Event
	// total counts the events of this mount, and so is the position after the last.
	total   int
	changed chan struct{}
	closed  bool
	subject Subject
}

// NewHistory returns an empty history.
func NewHistory() *History {
	return &History{changed: make(chan struct{})}
}

// Notify is a report.Notify.
func (h *History) Notify(kind report.EventKind, disk, message string) {
	if len(message) > maxMessageBytes {
		message = message[:maxMessageBytes] + "..."
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	event := h.subject.complete(report.Event{Time: time.Now(), Kind: kind, Disk: disk, Message: message})
	if h.closed || h.total > 0 && echoes(event, h.events[len(h.events)-1]) {
		return
	}
	h.events = latest(append(h.events, event))
	h.total++
	close(h.changed)
	h.changed = make(chan struct{})
}

// echoes reports whether an event tells of the damage that the last one did.
// Damage comes to light a stripe at a time, and a hook may send mail for each.
func echoes(event, last report.Event) bool {
	return event.Kind == report.EventDataDamaged && event.Kind == last.Kind &&
		event.Message == last.Message && event.Time.Sub(last.Time) < echoTime
}

func latest(events []report.Event) []report.Event {
	return events[max(0, len(events)-maxEvents):]
}

// Close ends the history, and with it each follower once it has caught up.
func (h *History) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.closed = true
		close(h.changed)
	}
}

// Follow hands over this mount's events, in batches, until ctx or the history ends.
func (h *History) Follow(ctx context.Context, take func([]report.Event)) {
	for events, next := h.await(ctx, 0); len(events) > 0; events, next = h.await(ctx, next) {
		take(events)
	}
}

// all includes the events of earlier mounts.
func (h *History) all() (events []report.Event, next int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.events), h.total
}

// await returns the events from a position on, and none only at the end.
func (h *History) await(ctx context.Context, position int) (events []report.Event, next int) {
	for ctx.Err() == nil {
		h.mu.Lock()
		events = slices.Clone(h.events[max(0, len(h.events)-(h.total-position)):])
		next, changed, closed := h.total, h.changed, h.closed
		h.mu.Unlock()
		if len(events) > 0 || closed {
			return events, next
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return nil, position
}

// Load puts the events that Save left in a file before those of this mount.
// A history is not worth refusing a mount for, so damaged lines are passed over.
func (h *History) Load(path string) {
	file, err := os.Open(path)
	if err != nil {
		return
	}
	defer file.Close() //nolint:errcheck // only read
	past := parseEvents(file)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = latest(append(past, h.events...))
}

func parseEvents(r io.Reader) []report.Event {
	var events []report.Event
	lines := bufio.NewScanner(io.LimitReader(r, maxHistoryBytes))
	lines.Buffer(nil, maxLineBytes)
	for lines.Scan() {
		var event report.Event
		if json.Unmarshal(lines.Bytes(), &event) == nil && event.Kind != "" {
			events = latest(append(events, event))
		}
	}
	return events
}

// Save replaces a file with the whole history, which thereby outlives the
// deletion of the file or of its directory.
func (h *History) Save(path string) error {
	events, _ := h.all()
	var lines bytes.Buffer
	for _, event := range events {
		if err := render.EventJSON(&lines, event); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(lines.Bytes())
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return os.Rename(file.Name(), path)
}
