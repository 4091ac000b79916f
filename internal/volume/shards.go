package volume

import (
	"context"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/pool"
)

// Discard deletes the shards that are set aside on a disk, or with an empty name on
// all that are online.
func (v *Volume) Discard(name string) (err error) {
	if err := v.pool.Writable(); err != nil {
		return err
	}
	members := v.pool.View().Those(pool.Member.Online)
	if name != "" {
		m, err := v.pool.View().Find(name)
		if err != nil {
			return err
		}
		if !m.Online() {
			return fmt.Errorf("%s is not online; bring it back with `msrfs online` first", m.Path)
		}
		members = []pool.Member{m}
	}
	v.scheduler.Exclusively(func(context.Context) {
		for _, m := range members {
			err = errors.Join(err, v.repairer.Discard(m.ID))
		}
	})
	return v.planned(err)
}
