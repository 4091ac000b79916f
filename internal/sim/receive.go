package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/snapshot"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/volume"
)

// verdict is what a target must do with the start of a stream.
type verdict struct {
	// refusal is part of the error, if there must be one.
	refusal string
	// saves means that its changed files must get a snapshot first.
	saves bool
	// doubtful means that the files are like those of the base, and may count as changed all the same.
	doubtful bool
}

func (s *story) judge(first stream.Header, force bool) verdict {
	now, has, base := s.moment(), s.describe(), s.withID(first.Base)
	changed := len(now.names) > 0
	if base >= 0 {
		changed = !now.equals(now.shots[base].state)
	}
	switch {
	case s.withID(first.ID) >= 0:
		return verdict{refusal: "already has"}
	case base < 0 && first.Base != history.ID{}:
		return verdict{refusal: "lacks the snapshot"}
	case has.Incoming == first.ID && has.Base == first.Base:
		return verdict{}
	case first.From != stream.Position{}:
		return verdict{refusal: "has given up"}
	case changed && !force:
		return verdict{refusal: "With --force"}
	}
	return verdict{saves: changed, doubtful: !changed && base >= 0 && s.received && s.model.now().mirrors != now.shots[base].name}
}

// receive reports whether all the links are in place.
func (s *story) receive(arrived []byte, links []link, force bool) bool {
	// The stream may give the number of an open file to another.
	s.closeNameless()
	headers, complete := parse(arrived)
	var v verdict
	if len(headers) > 0 {
		v = s.judge(headers[0], force)
	}
	force, s.received = force && !v.doubtful, true

	var steps []state
	next := s.model.now()
	if v.saves {
		next = next.with("before-receive-", s.moment())
		steps = append(steps, next)
	}
	if v.refusal != "" {
		complete = 0
	}
	for _, l := range links[:complete] {
		next = next.with(l.Name, l.state).becoming(l.state)
		steps = append(steps, next)
	}
	var got snapshot.Received
	in := &spy{Reader: bytes.NewReader(arrived), at: s.rng.IntN(len(arrived) + 1), volume: s.volume}
	meanwhile := model{states: append([]state{s.model.now()}, steps...)}
	what := fmt.Sprintf("receive %d of %d snapshots in %d bytes from %v on, force %v", complete, len(links), len(arrived), links[0].From, force)
	reached, err := s.rewrite(what, steps, func() (err error) {
		got, err = s.volume.Snapshots().Receive(context.Background(), in, force)
		return err
	})
	s.must("reading during a receive", in.err)
	s.expect(in.seen == nil || meanwhile.allows(*in.seen), "a receive shows part of a snapshot")
	switch broken := errors.Is(err, stream.ErrCut) || errors.Is(err, stream.ErrDamaged) || errors.Is(err, stream.ErrForeign) || len(arrived) == 0; {
	case v.doubtful && err != nil && strings.Contains(err.Error(), "With --force"):
		return false
	case !broken && v.refusal == "" && !s.succeeded("receiving", err):
		return false
	case v.refusal != "":
		s.expect(err != nil && (strings.Contains(err.Error(), v.refusal) || !s.succeeded("refusing", err)), "the stream is not refused with %q", v.refusal)
		return false
	}
	s.expect(reached == len(steps) && len(got.Names) == complete && got.Saved != "" == v.saves, "%d snapshots were complete, but the target has %+v", complete, got)
	s.counts.Received += complete
	if v.saves {
		s.counts.Forced++
	}
	if complete > 0 {
		if links[0].From != (stream.Position{}) {
			s.counts.Resumed++
		}
		s.model.acknowledge(s.model.version())
		s.noteTaken()
		s.stranded = err != nil
	}
	s.compare(s.volume, "the target")
	return err == nil && complete == len(links)
}

// spy is a stream that commits, as the timer would, and looks at its target once some bytes are left.
type spy struct {
	*bytes.Reader
	at     int
	volume *volume.Volume
	seen   *state
	err    error
}

func (r *spy) Read(p []byte) (int, error) {
	if r.seen == nil && r.Len() <= r.at {
		seen, err := observe(r.volume.Tree(), readContent)
		r.seen, r.err = &seen, errors.Join(err, r.volume.Sync())
	}
	return r.Reader.Read(p)
}
