package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/parallel"
)

// foldRows is how many sub-chunks one call folds. The disk's work grows with its square.
const foldRows = 4

// Healed is the outcome of checking one stripe.
type Healed struct {
	// Bytes counts what was rewritten, by the path of the disk.
	Bytes map[string]int64
	// Partial means that some damage could not be repaired. Lost is the data in it, and
	// Disputed the part of that which is there and cannot be trusted.
	Partial        bool
	Lost, Disputed []Range
	// Misread is data for which earlier reads may have given wrong bytes.
	Misread []Range
	// Missed lists the disks whose chunks could not be looked at.
	Missed []disk.ID
}

// Uncache makes the next reads of a segment's shards reach the drives, their heads and
// checksums included. It returns the disks for which that cannot be promised.
func (a *Array) Uncache(in *Info) (missed []disk.ID) {
	failed := make([]bool, len(in.Shards))
	parallel.Times(len(in.Shards), func(slot int) {
		if d := a.online(in.Shards[slot].Disk); d != nil {
			// What a killed mount wrote and never synced stays cached until it is. The first
			// call finds a missing shard, for which a sync would fault the disk.
			name := in.ID.FileName()
			err := d.Uncache(name)
			if err == nil {
				err = errors.Join(d.Sync(name), d.Uncache(name))
			}
			failed[slot] = err != nil && !errors.Is(err, fs.ErrNotExist)
		}
	})
	for slot, shard := range in.Shards {
		if failed[slot] {
			missed = append(missed, shard.Disk)
		}
	}
	return missed
}

// Scrub is Heal that spares the network. Disks on other machines check their own blocks,
// and send them folded. The stripe is fetched only if something is wrong with it.
func (a *Array) Scrub(in *Info, st Stripe, queued Queued) (Healed, error) {
	sources, remote := make([]source, in.Code.N), false
	for position := range sources {
		sources[position] = a.source(in, st, position)
		remote = remote || sources[position].standing <= slow && disk.IsRemote(sources[position].disk.Path())
	}
	if remote && !slices.ContainsFunc(in.Lost, st.Range().Overlaps) && a.foldsFit(in, st, sources, queued) {
		return Healed{Missed: a.missed(in, sources)}, nil
	}
	return a.Heal(in, st, queued)
}

// foldsFit reports whether enough chunks are there, sound, and of one stripe. The codes are
// linear, so chunks that are all folded alike form a stripe of one column.
func (a *Array) foldsFit(in *Info, st Stripe, sources []source, queued Queued) bool {
	code, err := a.codeOf(in)
	folds, have, errs := make([][]byte, len(sources)), make([]bool, len(sources)), make([]error, len(sources))
	defer recycle(folds)
	var positions []int
	var disks []*disk.Disk
	for position, s := range sources {
		if have[position] = s.standing <= slow; have[position] {
			positions, disks = append(positions, position), append(disks, s.disk)
		}
	}
	a.inTurns(disks, queued, func(i int) { folds[positions[i]], errs[i] = a.fold(in, st, sources[positions[i]]) })
	count := len(positions)
	if err != nil || errors.Join(errs...) != nil || count < in.Code.K {
		return false
	}
	if count == in.Code.K {
		return true
	}
	wrong, err := misfits(code, folds, have)
	return err == nil && !wrong[0]
}

// fold sums the blocks of each sub-chunk into one. Each has a weight of its own, so that
// the same flaw in two of them does not cancel out.
func (a *Array) fold(in *Info, st Stripe, s source) ([]byte, error) {
	return fetch(in.Alpha*disk.BlockBytes, func(p []byte) error {
		for first := 0; first < in.Alpha; first += foldRows {
			rows := make([][]byte, min(foldRows, in.Alpha-first))
			run := disk.Run{First: st.FirstBlock + first*st.SubBlocks, Count: len(rows) * st.SubBlocks}
			for row := range rows {
				rows[row] = make([]byte, run.Count)
				for block := range st.SubBlocks {
					rows[row][row*st.SubBlocks+block] = byte(1 + block%255)
				}
			}
			if err := s.disk.Project(in.ID.FileName(), a.table(in, s.slot), run, rows, p[first*disk.BlockBytes:][:len(rows)*disk.BlockBytes]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *Array) missed(in *Info, sources []source) (missed []disk.ID) {
	for _, s := range sources {
		if _, denied := a.inventory.flaws(s.disk, in.ID); s.disk == nil || s.disk.Err() != nil || denied != nil {
			missed = append(missed, in.Shards[s.slot].Disk)
		}
	}
	return missed
}

// Heal reads every chunk of a stripe, and rewrites the blocks that fail their
// checksums or that the other chunks show to be wrong.
func (a *Array) Heal(in *Info, st Stripe, queued Queued) (Healed, error) {
	g, err := a.gather(in, st, wholeWidth(st), in.Code.N, queued)
	if err != nil {
		return Healed{}, err
	}
	defer g.release()
	unfit, err := g.compare()
	if err == nil {
		err = g.solve(func(position int) bool { return position < in.Code.K || g.sources[position].standing <= slow })
	}
	var forged []Range
	if err == nil && in.Sealed() && a.arbiter != nil {
		forged, err = a.arbitrate(g)
	}
	if err != nil {
		return Healed{}, err
	}
	h := Healed{
		Bytes: map[string]int64{}, Partial: !g.complete() || len(forged) > 0,
		Lost: Merged(append(g.lostRanges(), forged...)), Disputed: g.dataIn(g.disputed), Misread: g.dataIn(unfit),
	}
	var errs []error
	for position, s := range g.sources {
		if s.standing > slow {
			continue
		}
		n, err := a.writeBack(g, position)
		if err != nil {
			errs = append(errs, fmt.Errorf("healing segment %v on %s: %w", in.ID, s.disk.Path(), err))
		} else if n > 0 {
			h.Bytes[s.disk.Path()] = n
		}
	}
	h.Missed = a.missed(in, g.sources)
	return h, errors.Join(errs...)
}

// mayRewrite asks the gate about one block of a solved grid.
func (g *grid) mayRewrite(position, block int) (gate.Permit, error) {
	return gate.Ask("a block of a shard",
		gate.Medium.Says("it fails its checksum or does not fit its stripe", g.bad[position][block]),
		gate.Copy.Says("other chunks give its bytes beyond dispute", g.known(position, block)))
}

// writeBack rewrites a chunk's bad blocks. A disk that does not keep them is faulted.
func (a *Array) writeBack(g *grid, position int) (int64, error) {
	s, name := g.sources[position], g.in.ID.FileName()
	var permit gate.Permit
	permitted := make([]bool, g.blocks())
	for block, bad := range g.bad[position] {
		if !bad {
			continue
		}
		if p, refusal := g.mayRewrite(position, block); refusal == nil {
			permit, permitted[block] = p, true
		}
	}
	if !slices.Contains(permitted, true) {
		return 0, nil
	}
	mended := func(block int) bool { return permitted[block] }
	var n int64
	err := permit.Do(func() (err error) {
		n, err = a.store(g, position, s.disk, mended)
		return err
	})
	if err == nil {
		err = s.disk.Sync(name)
	}
	if err == nil {
		err = s.disk.Uncache(name)
	}
	if err != nil {
		return 0, err
	}
	err = s.disk.VerifyBlocks(name, a.table(g.in, s.slot), g.stripe.run())
	if corrupt := asCorrupt(err); corrupt != nil {
		if !slices.ContainsFunc(corrupt.Blocks, mended) {
			return n, nil
		}
		err = errors.New("blocks read back wrong just after they were rewritten")
		s.disk.Fault(err)
	}
	return n, err
}
