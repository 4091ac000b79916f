package importer

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/placement"
)

const gib = 1 << 30

// drives returns the room on drives of 1,000 GiB, and the files of these sizes that are on each.
func drives(data, parity int, sizes ...[]int64) (capacity.Room, findings) {
	room, found := capacity.Room{Code: codec.Params{N: data + parity, K: data}}, findings{}
	for i, files := range sizes {
		from := &source{path: fmt.Sprint("/d", i), filesystem: fmt.Sprint(i)}
		d := capacity.Disk{Disk: placement.Disk{Free: 1000 * gib}, Filesystem: from.filesystem}
		for n, size := range files {
			d.Free -= size
			found.items = append(found.items, &item{links: []link{{from, &directory{}, fmt.Sprint(n)}}, dataBytes: size, freedBytes: size})
		}
		room.Disks = append(room.Disks, d)
	}
	return room, found
}

func TestNoDriveEverRunsOutOfRoom(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		sizes := make([][]int64, 4)
		for i := range 3 {
			for left := int64(880 * gib); left > 0; left -= sizes[i][len(sizes[i])-1] {
				sizes[i] = append(sizes[i], min(left, 1+random.Int64N(80*gib>>random.IntN(8))))
			}
		}
		room, found := drives(3, 1, sizes...)
		if err := rehearse(room, found, true); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		// These books are kept apart from the model's.
		moved := map[*item]bool{}
		for o := newOrder(room, found.items); o.left > 0; {
			batch := o.next(room, 100*gib, 1+random.IntN(50))
			if len(batch) == 0 {
				t.Fatalf("seed %d: %v", seed, o.stuck(room))
			}
			for _, it := range batch {
				moved[it] = true
				for i := range room.Disks {
					if room.Disks[i].Free -= it.dataBytes / 3; room.Disks[i].Free < 0 {
						t.Fatalf("seed %d: drive %d is full", seed, i)
					}
				}
			}
			for _, it := range batch {
				room.Disks[it.links[0].source.filesystem[0]-'0'].Free += it.freedBytes
			}
		}
		if len(moved) != len(found.items) {
			t.Fatalf("seed %d: %d of %d files were moved", seed, len(moved), len(found.items))
		}
	}
}

func TestFilesThatCannotFitAreRefusedWithTheReason(t *testing.T) {
	full := []int64{440 * gib, 440 * gib}
	room, found := drives(2, 2, full, full, full, nil)
	refusal, ok := errors.AsType[*TooLarge](rehearse(room, found, true))
	if !ok || refusal.Fits.Data != 3 || refusal.Fits.Parity != 1 {
		t.Errorf("at 2+2 the refusal is %+v", refusal)
	}
	// They would fit in the end, but none has room for its copy beside it.
	room, found = drives(3, 1, full, full, full, nil)
	if err := rehearse(room, found, true); err == nil || !strings.Contains(err.Error(), "takes 440 GiB, and the volume then has 360 GiB free") {
		t.Errorf("at 3+1 the refusal is %v", err)
	}
}
