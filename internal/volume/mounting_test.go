package volume

import (
	"sync"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// gregarious makes no directory until every disk has been asked to.
type gregarious struct {
	disk.Backend
	meet func()
}

func (b gregarious) Mkdir(name string) error {
	b.meet()
	return b.Backend.Mkdir(name)
}

func TestAMountWaitsForItsDisksTogetherAndNotInTurn(t *testing.T) {
	r := newRig(t, 4, 2, 2, 64<<20)
	r.check(r.Close())
	var all sync.WaitGroup
	meetings := map[string]func(){}
	for _, path := range r.paths {
		all.Add(1)
		meetings[path] = sync.OnceFunc(func() { all.Done(); all.Wait() })
	}
	v, err := Open(Options{Disks: r.paths, Manual: true, Open: func(path string, create bool) (disk.Backend, error) {
		b, err := r.world.Open(path, create)
		return gregarious{b, meetings[path]}, err
	}})
	r.check(err)
	if s := v.Status(); s.State != report.Healthy {
		t.Errorf("status is %+v", s)
	}
	r.check(v.Close())
}
