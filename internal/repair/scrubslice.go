package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// A scrub checks scrubSliceBytes before other work gets a turn, or scrubSliceStripes if that is
// more, since the drives rest between slices. scrubbedAtOnce stripes keep them busy within one.
const scrubSliceBytes, scrubSliceStripes, scrubbedAtOnce = 64 << 20, 16, 3

// Plan returns the scrub as a job, if one is running.
func (s *Scrubber) Plan(segments *catalog.Snapshot) []work.Job {
	state, round := s.current()
	if !state.Active || state.Paused || s.resting() {
		return nil
	}
	job := work.Job{Key: work.Key{Task: "scrub"}, Rank: work.RankScrub, Kind: report.WorkScrub, DoneBytes: state.CheckedBytes, Mark: round, Run: s.slice}
	for in := range segments.From(state.Segment) {
		if in.ID <= state.Last {
			job.Bytes += in.ShardBytes() * int64(in.Code.N)
		}
		if in.ID == state.Segment {
			job.Bytes -= state.Offset / int64(in.Code.K) * int64(in.Code.N)
		}
	}
	return []work.Job{job}
}

// next returns the segment that holds the scrub's place or else follows it, or nil.
func (s *Scrubber) next(state scrubState) *segment.Info {
	for in := range s.r.Catalog.Snapshot().From(state.Segment) {
		if in.ID > state.Last {
			break
		}
		return in.Info
	}
	return nil
}

func (s *Scrubber) slice(ctx context.Context) (err error) {
	state, round := s.current()
	if !state.Active || state.Paused || s.resting() {
		return nil
	}
	start, before, done := time.Now(), state.CheckedBytes, false
	if in := s.next(state); in != nil {
		err = s.checkSegment(ctx, in, &state)
	} else if done, err = s.checkRecords(ctx, round); done {
		err = s.checkJournals(ctx, &state)
	}
	if err != nil {
		return err
	}
	err = s.update(func(now *scrubState) error {
		if _, nowRound := s.current(); !now.Active || round != nowRound {
			return nil
		}
		now.Segment, now.Offset, now.CheckedBytes, now.HealedBytes = state.Segment, state.Offset, state.CheckedBytes, state.HealedBytes
		if now.missed = state.missed; done {
			s.end(now)
		}
		return nil
	})
	if err != nil || done {
		return errors.Join(err, s.r.Commit.Sync())
	}
	again := work.Again{DoneBytes: state.CheckedBytes - before}
	if state.BytesPerSecond > 0 {
		again.After = time.Duration(float64(again.DoneBytes)/float64(state.BytesPerSecond)*float64(time.Second)) - time.Since(start)
	}
	return again
}

func (s *Scrubber) end(state *scrubState) {
	now := unixNow()
	if state.Active, state.Paused, state.Rested = false, false, now; len(state.missed) > 0 {
		s.r.Notify(report.EventWorkFailed, "", incomplete(s.r.Pool.View(), state.missed))
		return
	}
	// Another Finished is what tells a finished scrub from a cancelled one, also within one second.
	if state.Finished = max(now, state.Finished+1); state.Finished < now || inFuture(state.Finished) {
		state.Finished = now
	}
	s.r.Notify(report.EventScrubFinished, "", fmt.Sprintf("the scrub checked %s and healed %s",
		humanize.IBytes(uint64(state.CheckedBytes)), humanize.IBytes(uint64(state.HealedBytes))))
}

// checkSegment moves state on through a slice of a segment.
func (s *Scrubber) checkSegment(ctx context.Context, in *segment.Info, state *scrubState) error {
	// Several segments are open at once, so one may have outlasted the scrub's last. Its record
	// would fall behind its shards, whose new stripes would then be cut off as leftovers.
	in, err := s.r.Commit.Retire(in.ID)
	if in == nil {
		return err
	}
	if in.ID != state.Segment {
		state.Segment, state.Offset = in.ID, 0
	}
	state.miss(s.uncache(in)...)
	stripes, last := s.nextStripes(in, *state)
	var failure error
	var begun []<-chan checked
	for i, st := range stripes {
		for next := i + len(begun); failure == nil && next < len(stripes) && len(begun) < scrubbedAtOnce; next++ {
			begun = append(begun, s.r.startCheck(ctx, stripeKey{in.ID, stripes[next].Offset}, s.r.Array.Scrub))
		}
		if len(begun) == 0 {
			break
		}
		healed, err := s.r.conclude(<-begun[0])
		if begun, failure = begun[1:], cmp.Or(failure, err); failure != nil {
			continue
		}
		state.miss(healed.Missed...)
		state.miss(s.absentFrom(in)...)
		state.Offset, state.CheckedBytes = st.Range().End, state.CheckedBytes+s.checkedBytes(in, st)
		for _, n := range healed.Bytes {
			state.HealedBytes += n
		}
	}
	if failure != nil || !last {
		return failure
	}
	return s.finishSegment(in, state)
}

func (s *Scrubber) checkedBytes(in *segment.Info, st segment.Stripe) int64 {
	return int64(st.ChunkBytes() * max(1, in.Present(s.r.Pool.View().Online)))
}

// nextStripes returns those of one slice, and whether the segment ends within it.
func (s *Scrubber) nextStripes(in *segment.Info, state scrubState) (stripes []segment.Stripe, last bool) {
	var bytes int64
	for offset := state.Offset; ; {
		st, ok := in.StripeAt(offset)
		if state.BytesPerSecond > 0 && bytes > state.BytesPerSecond/4 || ok && bytes >= scrubSliceBytes && len(stripes) >= scrubSliceStripes {
			return stripes, false
		}
		if !ok {
			return stripes, true
		}
		stripes, bytes, offset = append(stripes, st), bytes+s.checkedBytes(in, st), st.Range().End
	}
}

// uncached is the last segment whose shards were dropped from the drives' caches.
type uncached struct {
	record               *segment.Info
	switches, generation uint64
	missed               []disk.ID
}

// uncache costs a sync on every disk, so the slices of a segment share one. It is done again
// after a pause, and if the disks or the segment's record have changed.
func (s *Scrubber) uncache(in *segment.Info) (missed []disk.ID) {
	last, switches, generation := &s.uncached, s.Switches(), s.r.Pool.View().Generation
	if last.record != in || last.switches != switches || last.generation != generation {
		*last = uncached{in, switches, generation, s.r.Array.Uncache(in)}
	}
	return last.missed
}

func (s *Scrubber) absentFrom(in *segment.Info) (absent []disk.ID) {
	for _, shard := range in.Shards {
		if s.r.Pool.Disk(shard.Disk) == nil {
			absent = append(absent, shard.Disk)
		}
	}
	return absent
}

func (s *Scrubber) finishSegment(in *segment.Info, state *scrubState) error {
	rewritten, err := s.r.tidy(in)
	for d, n := range rewritten {
		d.CountChecksumErrors(1)
		state.HealedBytes += n
		s.r.Notify(report.EventHealed, d.Path(), fmt.Sprintf("the damaged head of shard %v was rewritten", in.ID))
	}
	state.miss(s.absentFrom(in)...)
	state.Segment, state.Offset = in.ID+1, 0
	return err
}

func (s *Scrubber) checkRecords(ctx context.Context, round uint64) (done bool, err error) {
	if s.audit == nil || s.auditRound != round {
		s.audit, s.auditRound = s.r.Audit.NewAudit(), round
	}
	return s.audit.Slice(ctx)
}

// checkJournals reads what every disk holds beside its shards, and the index.
func (s *Scrubber) checkJournals(ctx context.Context, state *scrubState) error {
	for _, m := range s.r.Pool.View().Those(pool.Member.Online) {
		for _, name := range disk.LabelFiles {
			if err := m.Disk.Uncache(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
				state.miss(m.ID)
			}
		}
	}
	s.r.Pool.Look()
	missAbsent := func() {
		for _, m := range s.r.Pool.View().Members {
			if m.Role == metadata.RoleActive && !m.Online() {
				state.miss(m.ID)
			}
		}
	}
	missAbsent()
	healed, err := s.r.Store.Scrub(ctx)
	state.HealedBytes += healed
	missAbsent()
	return err
}
