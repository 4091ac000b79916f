package sim

import (
	"bytes"
	"context"
	"io"
	"slices"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/snapshot"
	"github.com/msrfs/msrfs/internal/stream"
)

// A story's peer is a second story, on disks of its own, that acts only when they replicate.
// Either may send to the other. The stream is kept whole in between, so each can crash alone.

func (s *story) meetPeer() *story {
	if s.peer == nil {
		config := Config{Seed: s.rng.Uint64(), SkipSync: s.config.SkipSync}
		s.peer = &story{config: config, rng: s.rng, world: fake.New(config.Seed), trace: trace{s.trace.log, "    PEER "}, nonces: s.nonces, peer: s}
		s.peer.format(featuresOf(config.Seed))
	}
	return s.peer
}

// stir has a peer do something between streams. It seldom changes a file.
func (s *story) stir() {
	s.choose(
		choice{2, s.changeSome}, choice{2, s.useSnapshots}, choice{3, s.work}, choice{1, s.hurtDisk}, choice{1, s.heal},
		choice{1, s.command}, choice{4, s.arm}, choice{1, s.crashNow}, choice{1, s.steerCompression},
	)
}

func (s *story) endAsPeer() {
	s.calmDown()
	s.abandonRewrite()
	s.heal()
	s.readAll()
	s.removeEverything()
	s.must("unmounting", s.volume.Close())
}

func (s *story) replicate() {
	peer := s.meetPeer()
	for s.oneIn(2) {
		peer.attempt(peer.stir)
	}
	from, to := s, peer
	if s.oneIn(3) {
		from, to = to, from
	}
	from.transfer(to, !s.oneIn(3), pick(s, intact, intact, intact, s.cut, s.flip))
}

// mishap is what befalls a stream on its way.
type mishap func([]byte) []byte

func intact(p []byte) []byte { return p }

func (s *story) cut(p []byte) []byte { return p[:max(s.rng.IntN(len(p)), s.rng.IntN(len(p)))] }

func (s *story) flip(p []byte) []byte {
	p[s.rng.IntN(len(p))] ^= 1 << s.rng.IntN(8)
	return p
}

// transfer does what `replicate` does, or sometimes `send` and `receive`.
func (s *story) transfer(to *story, force bool, befall mishap) {
	s.stopIfCrashed()
	var replica snapshot.Replica
	to.attempt(to.thin)
	to.attempt(func() { replica = to.describe() })
	out, name := &wire{world: s.world}, ""
	s.attempt(s.thin)
	s.attempt(func() {
		if len(s.model.now().shots) > 0 && s.oneIn(5) {
			s.send(out)
		} else {
			name = s.sendMissing(out, replica)
		}
	})
	if len(out.sent) == 0 {
		return
	}
	var links []link
	s.attempt(func() { links = s.linksIn(out.sent) })
	arrived, confirmed := befall(out.sent), false
	// A crash of the sender may have cut this short, and the target's may do so below.
	if len(links) > 0 {
		to.attempt(func() { confirmed = to.receive(arrived, links, force) })
	}
	if confirmed && name != "" {
		s.attempt(func() { s.confirm(replica, name) })
	}
}

func (s *story) thin() {
	if len(s.model.now().shots) > maxShots {
		s.deleteSome()
	}
}

// wire takes nothing from a process that is dead.
type wire struct {
	world *fake.World
	sent  []byte
}

func (w *wire) Write(p []byte) (int, error) {
	if w.world.Down() {
		return 0, io.ErrClosedPipe
	}
	w.sent = append(w.sent, p...)
	return len(p), nil
}

func (s *story) describe() snapshot.Replica {
	r, err := s.volume.Snapshots().Describe()
	s.must("describing the volume", err)
	return r
}

func (s *story) recordOf(h shot) history.Snapshot {
	record, err := s.volume.Snapshots().Find(h.name)
	s.must("finding a snapshot", err)
	return record
}

// withID returns the place of a snapshot in the model, or -1.
func (s *story) withID(id history.ID) int {
	return slices.IndexFunc(s.model.now().shots, func(h shot) bool { return s.recordOf(h).ID == id })
}

func ignoreProgress(_, _ int64) {}

func (s *story) send(out *wire) {
	shots, since := s.model.now().shots, ""
	last := s.rng.IntN(len(shots))
	if first := s.rng.IntN(last + 1); first < last {
		since = shots[first].name
	}
	err := s.volume.Snapshots().Send(context.Background(), out, since, shots[last].name, ignoreProgress)
	s.trace.add("send %s since %q in %d bytes: %v", shots[last], since, len(out.sent), err)
	s.must("sending", err)
}

// own returns the snapshots that were taken for the peer, and of which something is true.
func (s *story) own(needless func(history.Snapshot) bool) (names []string) {
	for _, h := range s.model.now().shots {
		if record := s.recordOf(h); record.Origin == history.ByReplicate && needless(record) {
			names = append(names, h.name)
		}
	}
	return names
}

// sendMissing returns the name of the snapshot that it has taken and sent, if it has.
func (s *story) sendMissing(out *wire, r snapshot.Replica) (name string) {
	unused := s.own(func(h history.Snapshot) bool { return h.ID != r.Incoming && !slices.Contains(r.Snapshots, h.ID) })
	if len(unused) > 0 {
		s.abandonRewrite() // which might need one
	}
	pruned := s.model.now().without(unused...)
	_, err := s.pass("replicate", []state{pruned, pruned.with("replica-", s.moment())}, func() (err error) {
		name, err = s.volume.Snapshots().Replicate(context.Background(), out, r, ignoreProgress)
		return err
	})
	if !s.succeeded("replicating", err) {
		return ""
	}
	s.noteTaken()
	var common history.ID
	for _, h := range s.model.now().shots {
		if id := s.recordOf(h).ID; slices.Contains(r.Snapshots, id) {
			common = id
		}
	}
	headers, _ := parse(out.sent)
	s.expect(headers[0].Base == common, "the stream does not build on the last snapshot that both have")
	s.expect(headers[0].ID == r.Incoming && headers[0].From.Ino == r.Ino && headers[0].From.Offset == r.Offset || r.Base != common ||
		s.withID(r.Incoming) <= s.withID(common), "the stream does not go on with the one that was interrupted")
	return name
}

func (s *story) confirm(r snapshot.Replica, name string) {
	last := s.recordOf(shot{name: name})
	earlier := s.own(func(h history.Snapshot) bool { return h.Number < last.Number })
	_, err := s.pass("the replica has "+name, []state{s.model.now().without(earlier...)}, func() error { return s.volume.Snapshots().Replicated(r, name) })
	s.must("confirming a replica", err)
}

// link is one snapshot of a stream, and what its sender has in it.
type link struct {
	stream.Header
	state
}

// linksIn demands that all which has been sent is of snapshots that are durable.
func (s *story) linksIn(sent []byte) (links []link) {
	headers, _ := parse(sent)
	for _, h := range headers {
		i := s.withID(h.ID)
		s.expect(i >= 0, "the snapshot %s was sent, and the sender does not have it", h.Name)
		links = append(links, link{h, s.model.now().shots[i].state})
	}
	return links
}

// parse returns the headers of a stream, and how many of its snapshots are complete.
func parse(p []byte) (headers []stream.Header, complete int) {
	for in := stream.NewReader(bytes.NewReader(p)); ; complete++ {
		h, err := in.Begin()
		if err == nil {
			headers = append(headers, h)
		}
		for end := false; !end && err == nil; {
			end, err = in.Next(func(stream.Op) error { return nil })
		}
		if err != nil {
			return headers, complete
		}
	}
}

// plotReplicate interrupts a stream of several frames, and goes on with it. Then the roles may swap.
func (s *story) plotReplicate() {
	from, to := s, s.meetPeer()
	if s.oneIn(3) {
		from, to = to, from
	}
	s.scenes = append(s.scenes,
		scene{do: func() { from.attempt(from.writeMuch) }},
		scene{do: func() {
			if s.oneIn(2) {
				from.transfer(to, true, s.cut)
				return
			}
			to.attempt(func() { to.armAt(1+s.rng.IntN(pick(s, 100, 400)), !s.oneIn(4)) })
			from.transfer(to, true, intact)
		}},
		scene{do: func() { to.attempt(pick(s, to.work, to.crashNow, to.heal, to.remount, to.stir)) }},
		scene{do: func() { from.transfer(to, true, intact) }},
		scene{do: func() {
			to.attempt(to.changeSome)
			to.transfer(from, s.oneIn(2), intact)
		}},
	)
}

// writeMuch changes more than one frame of a stream holds.
func (s *story) writeMuch() {
	for range 2 * stream.MaxDataBytes / maxFileBytes {
		if ino := s.createFresh(); ino != 0 {
			s.writeAt(ino, 0, s.someContent(maxFileBytes-s.rng.IntN(5000)))
		}
	}
}
