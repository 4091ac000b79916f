package frozen

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/test/rig"
)

// The reader makes up for missing disks, and fails the test at any other damage.

const blockBytes = 4096

var le = binary.LittleEndian

// The feature flags of a label.
const (
	flagCompression = 1 << iota
	flagEncryption
	flagSnapshots
)

// A trait is a part of the format that a volume need not use.
type trait string

const (
	tailInJournal   trait = "a tail in the journal"
	movedBytes      trait = "bytes that have moved"
	decodedChunk    trait = "a chunk that has to be decoded"
	laterCheckpoint trait = "a checkpoint later than the first"
	zstdFrame       trait = "a compressed frame"
	rawFrame        trait = "a frame that is not compressed"
	sealedFrame     trait = "a sealed frame"
	innerPad        trait = "a pad with frames after it"
	oldValue        trait = "an old value"
	deletedsValue   trait = "an old value that a deleted snapshot holds"
)

type reader struct {
	*testing.T
	volume   []byte
	features uint64
	master   []byte // nil unless the volume is encrypted
	disks    map[uint64]string
	records  map[string][]byte
	contents map[uint64][]byte // of the segments read so far
	met      map[trait]bool
}

func newReader(t *testing.T, disks []string, secret string) *reader {
	r := &reader{T: t, disks: map[uint64]string{}, records: map[string][]byte{}, contents: map[uint64][]byte{}, met: map[trait]bool{}}
	for _, d := range disks {
		r.readLabel(d, secret)
	}
	r.loadRecords(disks[0])
	return r
}

func (r *reader) readLabel(disk, secret string) {
	label := r.load(disk, "label")
	label = label[:le.Uint32(label[12:])]
	r.demand(string(label[:8]) == "MSRFSLBL" && hash(0, label[:len(label)-8]) == le.Uint64(label[len(label)-8:]), "a sound label")
	r.features |= le.Uint64(label[16:])
	r.demand(le.Uint32(label[8:]) <= 2 && r.features < 2*flagSnapshots, "a version and features that are known")
	r.volume, r.disks[le.Uint64(label[40:])] = label[24:40], disk
	rest := fields(label[60:])
	short := func() []byte { return rest.take(uint64(le.Uint16(rest.take(2)))) }
	short()
	for range le.Uint32(label[56:]) {
		rest.take(8)
		short()
	}
	if r.features&flagEncryption != 0 {
		r.unlock(short(), secret)
	}
}

func (r *reader) demand(ok bool, what string) {
	r.Helper()
	if !ok {
		r.Fatalf("expected %s", what)
	}
}

func (r *reader) load(dir, name string) []byte {
	p, err := os.ReadFile(filepath.Join(dir, name))
	rig.Check(r, err)
	return p
}

func hash(seed uint64, p []byte) uint64 {
	d := xxhash.NewWithSeed(seed)
	_, _ = d.Write(p)
	return d.Sum64()
}

func key(prefix string, numbers ...uint64) string {
	p := []byte(prefix)
	for _, n := range numbers {
		p = binary.BigEndian.AppendUint64(p, n)
	}
	return string(p)
}

// fields is the unread part of a value.
type fields []byte

func (f *fields) number() uint64 {
	n, size := binary.Uvarint(*f)
	*f = (*f)[size:]
	return n
}

func (f *fields) skip(numbers int) {
	for range numbers {
		f.number()
	}
}

func (f *fields) take(n uint64) (p []byte) {
	p, *f = (*f)[:n], (*f)[n:]
	return p
}

func (f *fields) text() []byte { return f.take(f.number()) }
