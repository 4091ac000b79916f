package snapshot

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// Replica is what a volume tells one that is about to send to it. It travels as JSON, also between releases.
type Replica struct {
	Volume    disk.VolumeID `json:"volume"`
	Snapshots []history.ID  `json:"snapshots"`
	// Incoming is the snapshot of an interrupted receive, which builds on Base and has come up to
	// Ino and Offset.
	Incoming history.ID `json:"incoming"`
	Base     history.ID `json:"base"`
	Ino      tree.Ino   `json:"inode"`
	Offset   int64      `json:"offset"`
}

// Describe returns what a sender needs to know of this volume.
func (k *Keeper) Describe() (Replica, error) {
	w, _, err := k.rewrite()
	if err != nil {
		return Replica{}, err
	}
	r := Replica{Volume: k.Volume, Incoming: w.Incoming, Base: w.Base, Ino: tree.Ino(w.Ino), Offset: w.Offset}
	all, err := k.visible()
	for _, s := range all {
		r.Snapshots = append(r.Snapshots, s.ID)
	}
	return r, err
}

// prefix starts the names of the snapshots that are taken for the replica.
func (r Replica) prefix() string { return "replica-" + hex.EncodeToString(r.Volume[:4]) + "-" }

// Replicate takes a snapshot, and writes the stream that brings a replica to it by way of every
// snapshot after the last that both have. It returns the new one's name, for Replicated.
func (k *Keeper) Replicate(ctx context.Context, to io.Writer, r Replica, progress Progress) (name string, err error) {
	ctx, end := k.begin(ctx)
	defer end()
	if r.Volume == k.Volume {
		return "", errors.New("the target is this very volume, or a copy of its disks; format another volume for the replica")
	}
	// Earlier attempts that came to nothing leave no more than one snapshot behind.
	if err := k.deleteOwn(r, func(s history.Snapshot) bool { return s.ID != r.Incoming && !slices.Contains(r.Snapshots, s.ID) }); err != nil {
		return "", err
	}
	now := time.Now()
	last, err := k.take(history.Snapshot{Name: nameAt(r.prefix(), now), Created: now, Origin: history.ByReplicate}, true)
	if err != nil {
		return "", err
	}
	var start stream.Position
	chain, unpin, err := k.pin(func(all []history.Snapshot) (chain []history.Snapshot, err error) {
		end := withID(all, last.ID)
		if end < 0 {
			return nil, history.ErrGone
		}
		chain, start = r.missing(all[:end+1])
		return chain, k.update(space.Steady, func(tx *engine.Tx) error {
			history.Bases{Replica: r.Volume, First: chain[0].Number, Last: last.Number}.Put(tx)
			return nil
		})
	})
	if err != nil {
		return "", err
	}
	defer unpin()
	if err := k.Sync(); err != nil {
		return "", err
	}
	return last.Name, k.sendAll(ctx, to, chain, start, progress)
}

// missing returns the last snapshot that the replica has, or the zero one, and those to send after it.
func (r Replica) missing(all []history.Snapshot) (chain []history.Snapshot, start stream.Position) {
	has := map[history.ID]bool{}
	for _, id := range r.Snapshots {
		has[id] = true
	}
	var base history.Snapshot
	for i, s := range slices.Backward(all[:len(all)-1]) {
		if has[s.ID] {
			base, all = s, all[i+1:]
			break
		}
	}
	if i := withID(all, r.Incoming); i >= 0 && r.Base == base.ID && r.Offset >= 0 && uint64(r.Ino) <= all[i].Highest {
		all, start = all[i:], stream.Position{Ino: r.Ino, Offset: r.Offset}
	}
	return append([]history.Snapshot{base}, all...), start
}

// Replicated says that a replica has confirmed a snapshot. That is all that it needs from now on.
func (k *Keeper) Replicated(r Replica, name string) error {
	last, err := k.Find(name)
	if err == nil {
		err = k.update(space.Frees, func(tx *engine.Tx) error {
			history.Bases{Replica: r.Volume, First: last.Number, Last: last.Number}.Put(tx)
			return nil
		})
	}
	if err == nil {
		err = k.deleteOwn(r, func(s history.Snapshot) bool { return s.Number < last.Number })
	}
	return cmp.Or(err, k.Sync())
}

// Failed says what a replica has after a stream that did not get through. It needs no other snapshots.
func (k *Keeper) Failed(r Replica) error {
	all, err := k.visible()
	if err != nil {
		return err
	}
	chain, _ := r.missing(append(all, history.Snapshot{}))
	needed := history.Bases{Replica: r.Volume, First: chain[0].Number, Last: chain[0].Number}
	if i := withID(all, r.Incoming); i >= 0 && all[i].Number > needed.Last {
		needed.First, needed.Last = cmp.Or(needed.First, all[i].Number), all[i].Number
	}
	err = k.update(space.Frees, func(tx *engine.Tx) error {
		if needed.Remove(tx); needed.Last > 0 {
			needed.Put(tx)
		}
		return nil
	})
	if err == nil {
		err = k.deleteOwn(r, func(s history.Snapshot) bool { return s.Number > needed.Last })
	}
	return err
}

// deleteOwn deletes some of the snapshots that were taken for a replica, unless another may need them.
func (k *Keeper) deleteOwn(r Replica, needless func(history.Snapshot) bool) error {
	return k.deleteThose(func(all []history.Snapshot, inUse func(history.Snapshot) bool) ([]history.Snapshot, error) {
		var others []history.Bases
		err := k.records().View(func(tx *engine.Tx) (err error) {
			others, err = history.AllBases(tx)
			return err
		})
		return slices.DeleteFunc(all, func(s history.Snapshot) bool {
			return s.Origin != history.ByReplicate || !strings.HasPrefix(s.Name, r.prefix()) || !needless(s) || inUse(s) ||
				slices.ContainsFunc(others, func(b history.Bases) bool { return b.Replica != r.Volume && b.Has(s.Number) })
		}), err
	})
}
