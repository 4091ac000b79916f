package space

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
)

// widen lets the journal take the room that keeps its checkpoints rare, if it lacks any.
// The disks hold their ballast meanwhile, so it gets only what the reserves leave. They
// hold somewhat more, so that this is never what makes the volume full.
func (k *Keeper) widen() {
	if !(*engine.Store)(k.store).Cramped() {
		return
	}
	var disks []disk.ID
	// Neither step fails: a journal that gets no more room only turns sooner.
	_ = k.claim(func(l *Layout) ([]disk.ID, error) {
		disks = disks[:0]
		for _, m := range l.Those(pool.Member.Online) {
			disks = append(disks, m.ID)
		}
		return disks, nil
	}, func() error {
		k.weigh(disks, k.spareBytes()+k.store.ReserveBytes()/4)
		(*engine.Store)(k.store).Widen(disks)
		return nil
	})
}
