package snapshot

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// timeLayout is that of Samba's shadow_copy2, which takes the time in a name to be UTC.
const timeLayout = "2006.01.02-15.04.05"

func nameAt(prefix string, t time.Time) string { return prefix + t.UTC().Format(timeLayout) }

// CheckName refuses what cannot name a directory.
func CheckName(name string) error {
	if name == "" || name == "." || name == ".." || len(name) > tree.MaxNameBytes || strings.ContainsAny(name, "/\x00") {
		return fmt.Errorf("a snapshot is a directory, so its name needs from 1 to %d bytes and no slash, and cannot be . or ..; %q will not do", tree.MaxNameBytes, name)
	}
	return nil
}

// Create takes a snapshot that is durable, and has what programs wrote before the call. With no
// name it makes one up. It returns the name.
func (k *Keeper) Create(name string) (string, error) {
	s := history.Snapshot{Name: name, Created: time.Now()}
	if name == "" {
		s.Name = nameAt("manual-", s.Created)
	}
	if err := CheckName(s.Name); err != nil {
		return "", err
	}
	s, err := k.take(s, name == "")
	return s.Name, err
}

func (k *Keeper) take(wanted history.Snapshot, mayRename bool) (s history.Snapshot, err error) {
	if err := k.prepare(); err != nil {
		return s, err
	}
	if err := k.Tree.Change(space.Steady, func(tx *metadata.Tx) (err error) {
		s, err = record((*engine.Tx)(tx), wanted, mayRename)
		return err
	}); err != nil {
		return s, err
	}
	defer k.Tree.Cache().DropFile(tree.SnapshotsDir)
	return s, k.Sync()
}

// prepare comes before a snapshot is recorded.
func (k *Keeper) prepare() error {
	if err := k.Admit.Check(space.Steady); err != nil {
		return err
	}
	if err := k.Tree.Cache().Flush(); err != nil {
		return fmt.Errorf("collecting what programs have written: %w", err)
	}
	return k.Announce()
}

// record stores a snapshot. If it may, it adds a number to a name that is taken.
func record(tx *engine.Tx, s history.Snapshot, mayRename bool) (history.Snapshot, error) {
	if s.ID == (history.ID{}) {
		s.ID = history.NewID()
	}
	if n := history.CountVisible(tx, MaxCount); n == MaxCount && s.Visible() {
		return s, fmt.Errorf("a volume has at most %d snapshots; delete some with `msrfs snapshot delete`", MaxCount)
	}
	for n, base := 2, s.Name; mayRename; n++ {
		if _, taken, _ := history.Named(tx, s.Name); !taken { // a failure spoils the transaction
			break
		}
		suffix := "-" + strconv.Itoa(n)
		s.Name = base[:min(len(base), tree.MaxNameBytes-len(suffix))] + suffix
	}
	return history.Create(tx, s)
}

// Delete hides snapshots for good, all of them or none. Their room comes back in the background.
func (k *Keeper) Delete(names []string) error {
	return k.deleteThose(func(all []history.Snapshot, inUse func(history.Snapshot) bool) (doomed []history.Snapshot, err error) {
		for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
			s, err := find(all, name)
			if err != nil {
				return nil, err
			}
			if inUse(s) {
				return nil, fmt.Errorf("the snapshot %q is being sent, compared or rolled back to, or a receive builds on it; "+
					"delete it afterwards, or give up an interrupted receive with `msrfs receive --abort`", name)
			}
			doomed = append(doomed, s)
		}
		return doomed, nil
	})
}

func (k *Keeper) deleteThose(choose func(all []history.Snapshot, inUse func(history.Snapshot) bool) ([]history.Snapshot, error)) error {
	k.deleting.Lock()
	defer k.deleting.Unlock()
	all, err := k.visible()
	if err != nil {
		return err
	}
	w, _, err := k.rewrite()
	if err != nil {
		return err
	}
	doomed, err := choose(all, func(s history.Snapshot) bool { return k.pins[s.Number] > 0 || s.Number == w.Shown || s.ID == w.Base })
	if err != nil || len(doomed) == 0 {
		return err
	}
	if err := k.update(space.Frees, func(tx *engine.Tx) error { return remove(tx, doomed...) }); err != nil {
		return err
	}
	k.Tree.Cache().DropFile(tree.SnapshotsDir)
	defer k.Replan()
	return k.Sync()
}

// remove also forgets the replicas that are left with no base.
func remove(tx *engine.Tx, doomed ...history.Snapshot) error {
	for _, s := range doomed {
		if err := history.Delete(tx, s); err != nil {
			return err
		}
	}
	all, err := history.AllBases(tx)
	for _, b := range all {
		if last, _ := history.Before(tx, b.Last+1); last.Number == 0 || !b.Has(last.Number) { // a failure spoils the transaction
			b.Remove(tx)
		}
	}
	return err
}
