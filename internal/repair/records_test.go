package repair_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

// Places among the numbers of a segment's record that follow the name of its code.
const (
	capacityField = 4
	lengthField   = 5
	stripesField  = 7
)

// withField returns a segment's record with one number changed.
func withField(record []byte, field int, change func(uint64) uint64) []byte {
	at := 2 + int(record[1])
	for range field {
		_, n := binary.Uvarint(record[at:])
		at += n
	}
	old, n := binary.Uvarint(record[at:])
	return slices.Concat(binary.AppendUvarint(slices.Clone(record[:at]), change(old)), record[at+n:])
}

func TestOneWrongRecordOfASegmentCutsNoShard(t *testing.T) {
	half := func(n uint64) uint64 { return n / 2 }
	for name, c := range map[string]struct {
		shardBytes int64
		fields     []int
	}{
		"too few stripes":      {shardBytes, []int{stripesField}},
		"an earlier value":     {shardBytes, []int{stripesField, lengthField}},
		"too small a capacity": {4 << 20, []int{capacityField}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 3, 2, 1)
			r.unmount()
			r.shardBytes = c.shardBytes
			r.mount()
			r.put("a", 192<<10)
			r.unmount()
			before := r.allShards()
			logtest.Forge(t, r.opener, r.paths, func(records logtest.Records) {
				key := records.Keys("s")[0]
				for _, field := range c.fields {
					records[key] = withField(records[key], field, half)
				}
			})
			r.mount()
			r.work()
			r.check(r.StartScrub(0))
			r.work()
			r.expect(report.Damaged)
			for path, shards := range before {
				for name, data := range shards {
					if !bytes.Equal(r.world.ReadFile(path, name), data) {
						t.Fatalf("%s on %s was changed", name, path)
					}
				}
			}
			r.remove("a")
			if r.waitForQuiet(); len(r.shards(at(0))) > 0 {
				t.Fatal("the shards outlast their file")
			}
		})
	}
}

func TestDiscardingIsNotAdvisedWhileADiskThatMayExplainTheShardsIsAway(t *testing.T) {
	r, _, _ := rollBack(t, rollbacks["to an earlier mount"])
	advised := func(s report.Status) bool {
		return slices.ContainsFunc(s.Advice, func(step report.Step) bool { return slices.Contains(step.Command, "discard") })
	}
	r.world.Unplug(at(2))
	if s := r.waitFor(report.Degraded); setAside(s) == 0 || advised(s) {
		t.Fatalf("with a disk away: %+v", s)
	}
	r.world.Replug(at(2))
	if s := r.waitFor(report.Healthy); !advised(s) {
		t.Fatalf("with all disks: %+v", s)
	}
}
