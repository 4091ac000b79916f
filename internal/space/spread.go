package space

import (
	"math/rand/v2"
	"slices"

	"github.com/msrfs/msrfs/placement"
)

// Always taking the emptiest disks forms fixed groups, and the rebuild of a disk then falls on
// its few fellows. While there is plenty of room the disks are therefore drawn by lot, weighted
// by their free space. A draw stands only if it strands no space.

const (
	draws = 4
	// A disk with room for fewer shards than this takes part in no draw.
	leastShardsToDraw = 16
)

// spread is placement.Choose for a new segment.
func spread(disks []placement.Disk, count int, shardBytes int64) ([]int, error) {
	emptiest, err := placement.Choose(disks, count, shardBytes, nil)
	if err != nil || len(disks) == count {
		return emptiest, err
	}
	// The free space is the seed, so the same disks give the same answer.
	var seed uint64
	for _, d := range disks {
		seed = 31*seed + uint64(d.Free)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	for range draws {
		lots := slices.Clone(disks)
		for i, d := range disks {
			if lots[i].Free = 0; d.Free >= leastShardsToDraw*shardBytes {
				lots[i].Free = 1 + int64(float64(d.Free>>10)/(random.ExpFloat64()+0.01))
			}
		}
		drawn, err := placement.Choose(lots, count, 1, nil)
		if err == nil && isAsGood(disks, drawn, emptiest, shardBytes) {
			return drawn, nil
		}
	}
	return emptiest, nil
}

// isAsGood reports whether one choice of disks is as safe as another, and leaves as much room.
func isAsGood(disks []placement.Disk, one, other []int, shardBytes int64) bool {
	after := func(chosen []int) (devices, hosts []string, usable int64) {
		left := slices.Clone(disks)
		for _, i := range chosen {
			left[i].Free -= shardBytes
			device := disks[i].Host + "\x00" + disks[i].Device
			if disks[i].Device == "" {
				device = string(rune(i))
			}
			devices, hosts = append(devices, device), append(hosts, disks[i].Host)
		}
		return devices, hosts, placement.Usable(left, len(chosen))
	}
	devices, hosts, usable := after(one)
	otherDevices, otherHosts, otherUsable := after(other)
	for parity := range len(one) {
		if placement.Survives(devices, parity) < placement.Survives(otherDevices, parity) || placement.Survives(hosts, parity) < placement.Survives(otherHosts, parity) {
			return false
		}
	}
	return usable >= otherUsable-shardBytes/64
}
