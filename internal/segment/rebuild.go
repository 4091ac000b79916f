package segment

import (
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
)

// Target is a disk that is to receive a slot's chunks.
type Target struct {
	Slot Slot
	Disk *disk.Disk
}

func (t Target) failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("writing to %s: %w", t.Disk.Path(), err)
}

// Restored is the outcome of restoring one stripe, in bytes of real I/O.
type Restored struct {
	Rebuilt, Read, Sent, Copied int64
	// Partial means that some columns could not be decoded. Lost is the data in them.
	Partial bool
	Lost    []Range
}

// Begin readies a target's shard for Restore. If the slot is the disk's own, the record
// must have a durable gap for all that the shard lacks.
func (a *Array) Begin(in *Info, t Target) error {
	own := in.Shards[t.Slot].Disk == t.Disk.ID()
	lacks, err := a.Lacks(t.Disk, in)
	if err != nil {
		return t.failed(err)
	}
	var other *Copy
	if !own {
		other = a.CopyOn(t.Disk, in)
	}
	missed := in.Missed(t.Slot)
	permit, err := gate.Ask(fmt.Sprintf("shard %v", in.ID),
		gate.Record.Says("nothing is taken to be there that it lacks", !own || missed.Union(lacks) == missed),
		gate.Medium.Says("it is no copy of another slot", other == nil || other.Slot == t.Slot))
	if err == nil {
		err = permit.Do(func() error { return a.prepare(t.Disk, in, t.Slot, in.Blocks()) })
	}
	if err != nil {
		return t.failed(err)
	}
	// Writes within a file's size can run side by side; those that extend it cannot.
	if !lacks.Empty() {
		return t.failed(permit.Truncate(t.Disk, in.ID.FileName(), in.FileBytes()))
	}
	_, err = a.cutIfProven(t.Disk, in, t.Slot)
	return t.failed(err)
}

// Finish makes a target's shard durable.
func (a *Array) Finish(in *Info, t Target) error {
	return t.failed(a.writeInTurn(t.Disk, func() error {
		if err := t.Disk.Sync(in.ID.FileName()); err != nil {
			return err
		}
		return t.Disk.SyncDir(Dir)
	}))
}

// Restore writes the targets' chunks of one stripe. It keeps a chunk that is there,
// copies one that can still be read, repairs a single lost one from projections, and otherwise decodes.
func (a *Array) Restore(in *Info, st Stripe, targets []Target, goal codec.Goal, queued Queued) (r Restored, err error) {
	var lost []Target
	for _, t := range targets {
		if a.hasChunk(in, st, t) {
			continue
		}
		chunk := a.copyOf(in, st, t, queued)
		if chunk == nil {
			lost = append(lost, t)
			continue
		}
		if err := a.writeChunk(in, st, t, chunk); err != nil {
			return r, err
		}
		r.Copied += int64(st.ChunkBytes())
	}
	if len(lost) == 1 && !in.disputes(st.Range()) {
		if chunk := a.regenerate(in, st, in.positionOf(st.Index, lost[0].Slot), goal, &r, queued); chunk != nil {
			r.Rebuilt += int64(len(chunk))
			return r, a.writeChunk(in, st, lost[0], chunk)
		}
	}
	if len(lost) > 0 {
		err = a.decodeOnto(in, st, lost, &r, queued)
	}
	return r, err
}

// RestoreBytes is the memory that Restore takes, unless it meets damage.
func (a *Array) RestoreBytes(in *Info, st Stripe, targets []Target, goal codec.Goal) int64 {
	chunkBytes := int64(st.ChunkBytes())
	if len(targets) == 1 {
		if plan, _ := a.planRepair(in, st, in.positionOf(st.Index, targets[0].Slot), goal); plan != nil {
			bytes := chunkBytes
			for _, h := range plan.Helpers {
				bytes += int64(h.Reads()) * chunkBytes / int64(in.Alpha)
			}
			return bytes
		}
	}
	return chunkBytes * int64(in.Code.K+len(targets))
}

// writeChunk takes over the buffer.
func (a *Array) writeChunk(in *Info, st Stripe, t Target, chunk []byte) error {
	err := a.writeInTurn(t.Disk, func() error { return t.Disk.WriteBlocks(in.ID.FileName(), a.table(in, t.Slot), st.FirstBlock, chunk) })
	if err == nil {
		buffer.Put(chunk)
	}
	return t.failed(err)
}

// hasChunk reports whether a target has a copy of its slot with the chunk sound in it.
func (a *Array) hasChunk(in *Info, st Stripe, t Target) bool {
	return slices.ContainsFunc(a.Misplaced(in), func(c Copy) bool { return c.Disk == t.Disk && c.Slot == t.Slot }) &&
		a.Verify(t.Disk, in, t.Slot, st) == nil
}

// copyOf reads a slot's chunk from wherever it lies whole, or returns nil.
func (a *Array) copyOf(in *Info, st Stripe, t Target, queued Queued) []byte {
	read := func(d *disk.Disk) (chunk []byte, err error) {
		a.inTurns([]*disk.Disk{d}, queued, func(int) {
			chunk, err = fetch(st.ChunkBytes(), func(p []byte) error {
				return d.ReadBlocks(in.ID.FileName(), a.table(in, t.Slot), []disk.Run{st.run()}, p)
			})
		})
		return chunk, err
	}
	decodable := a.soundChunks(in, st) >= in.Code.K
	if s := a.source(in, st, in.positionOf(st.Index, t.Slot)); s.standing == sound || s.standing == slow && !decodable {
		chunk, err := read(s.disk)
		if err == nil {
			return chunk
		}
		a.blame(in, st, s, err)
		buffer.Put(chunk)
	}
	for _, c := range a.Copies(in) {
		if c.Slot != t.Slot || c.Disk == t.Disk || c.Gap.Has(st.Index) || decodable && c.Disk.Slow() {
			continue
		}
		chunk, err := read(c.Disk)
		if err == nil {
			return chunk
		}
		buffer.Put(chunk)
	}
	return nil
}

// planRepair returns no plan if too few chunks are sound.
func (a *Array) planRepair(in *Info, st Stripe, lost int, goal codec.Goal) (*codec.Plan, []source) {
	code, err := a.codeOf(in)
	if err != nil {
		return nil, nil
	}
	sources, available := make([]source, in.Code.N), make([]bool, in.Code.N)
	for position := range sources {
		sources[position] = a.source(in, st, position)
		available[position] = position != lost && sources[position].standing <= slow
	}
	plan, _ := code.Plan(lost, available, goal)
	return plan, sources
}

// regenerate repairs one chunk from its helpers' projections, or returns nil.
func (a *Array) regenerate(in *Info, st Stripe, lost int, goal codec.Goal, r *Restored, queued Queued) []byte {
	plan, sources := a.planRepair(in, st, lost, goal)
	if plan == nil {
		return nil
	}
	subBytes := st.SubBlocks * disk.BlockBytes
	sent, errs := make([][]byte, len(plan.Helpers)), make([]error, len(plan.Helpers))
	disks := make([]*disk.Disk, len(plan.Helpers))
	for i, h := range plan.Helpers {
		disks[i] = sources[h.Chunk].disk
	}
	a.inTurns(disks, queued, func(i int) {
		h := plan.Helpers[i]
		s := sources[h.Chunk]
		sent[i], errs[i] = fetch(len(h.Rows)*subBytes, func(p []byte) error {
			return s.disk.Project(in.ID.FileName(), a.table(in, s.slot), st.run(), h.Rows, p)
		})
		a.blame(in, st, s, errs[i])
	})
	for i, h := range plan.Helpers {
		if sent[i] != nil {
			r.Read += int64(h.Reads() * subBytes)
			r.Sent += int64(len(sent[i]))
			defer buffer.Put(sent[i])
		}
	}
	if errors.Join(errs...) != nil {
		return nil
	}
	chunk := buffer.Get(st.ChunkBytes())
	if plan.Repair(sent, chunk) != nil {
		return nil
	}
	return chunk
}

func (a *Array) decodeOnto(in *Info, st Stripe, targets []Target, r *Restored, queued Queued) error {
	g, err := a.gather(in, st, wholeWidth(st), in.Code.K, queued)
	if err != nil {
		return err
	}
	defer g.release()
	r.Read += g.readBytes
	r.Sent += g.readBytes
	if err := g.solve(func(position int) bool {
		return slices.ContainsFunc(targets, func(t Target) bool { return t.Slot == g.sources[position].slot })
	}); err != nil {
		return err
	}
	r.Partial, r.Lost = !g.complete(), g.lostRanges()
	written, errs := make([]int64, len(targets)), make([]error, len(targets))
	parallel.Times(len(targets), func(i int) {
		position := in.positionOf(st.Index, targets[i].Slot)
		n, err := a.store(g, position, targets[i].Disk, func(block int) bool { return g.known(position, block) })
		written[i], errs[i] = n, targets[i].failed(err)
	})
	for _, n := range written {
		r.Rebuilt += n
	}
	return errors.Join(errs...)
}
