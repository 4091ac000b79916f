package space

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/placement"
)

func TestDrawingByLotMixesTheDisksAndStrandsNoSpace(t *testing.T) {
	const shard, n = 1 << 20, 6
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		disks := make([]placement.Disk, 12)
		for i := range disks {
			disks[i] = placement.Disk{Free: 60 * shard << (random.IntN(4) * int(seed%2)), Device: fmt.Sprint(i)}
		}
		predicted := placement.Usable(disks, n) / shard
		placed, fellows := int64(0), map[int]bool{}
		for ; ; placed++ {
			chosen, err := spread(disks, n, shard)
			if err != nil {
				break
			}
			for _, i := range chosen {
				if disks[i].Free -= shard; slices.Contains(chosen, 0) && placed < 40 {
					fellows[i] = true
				}
			}
		}
		if placed < predicted-1 || seed%2 == 0 && len(fellows) < len(disks) {
			t.Errorf("seed %d: %d of %d segments were placed, and the first disk has %d fellows", seed, placed, predicted, len(fellows))
		}
	}
}

func TestADrawNeverPutsTwoShardsOnOneDriveWithoutNeed(t *testing.T) {
	const shard = 1 << 20
	// The third drive has too little room to be drawn, and enough for a shard.
	disks := []placement.Disk{{Free: 99 * shard, Device: "a"}, {Free: 99 * shard, Device: "a"}, {Free: 99 * shard, Device: "b"}, {Free: 3 * shard, Device: "c"}}
	if chosen, err := spread(disks, 3, shard); err != nil || !slices.Contains(chosen, 3) {
		t.Fatalf("chose %v, %v", chosen, err)
	}
}
