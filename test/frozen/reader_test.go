package frozen

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/snappy"

	"github.com/msrfs/msrfs/test/rig"
)

// This is a reader for undamaged volumes that follows docs/format.md and uses
// nothing of msrfs, to keep that page true.

const blockBytes = 4096

var le = binary.LittleEndian

func TestTheFormatPageIsEnoughToReadAVolume(t *testing.T) {
	eachVolume(t, []condition{whole, moved, unclean}, func(t *testing.T, z frozenVolume) {
		_, disks := z.thaw(t)
		r := reader{T: t, disks: map[uint64]string{}, records: map[string][]byte{}, segments: map[uint64][]byte{}}
		for _, d := range disks {
			label := r.load(d, "label")
			r.demand(string(label[:8]) == "MSRFSLBL" && hash(0, label[:len(label)-8]) == le.Uint64(label[len(label)-8:]), "a sound label")
			r.volume, r.disks[le.Uint64(label[40:])] = label[24:40], d
		}
		r.loadRecords(disks[0])
		for _, f := range files {
			if f.regular() && !bytes.Equal(r.contents(r.lookUp(f.path)), f.bytes()) {
				t.Errorf("%q has the wrong bytes", f.path)
			}
		}
		r.demand(r.usedTail || z.condition != unclean, "a tail in the journal")
		r.demand(r.leftHome || z.condition != moved, "bytes that have moved")
	})
}

type reader struct {
	*testing.T
	volume   []byte
	disks    map[uint64]string
	records  map[string][]byte
	usedTail bool
	leftHome bool
	segments map[uint64][]byte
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

type frame struct {
	generation, previous, hash uint64
	payload                    []byte
}

func (r *reader) frame(p []byte) (frame, bool) {
	seed := hash(0, r.volume)
	if len(p) < 64 || string(p[:4]) != "MSRJ" || hash(seed, p[:56]) != le.Uint64(p[56:]) || int(le.Uint32(p[12:])) > len(p)-64 {
		return frame{}, false
	}
	f := frame{le.Uint64(p[16:]), le.Uint64(p[40:]), le.Uint64(p[56:]), p[64:][:le.Uint32(p[12:])]}
	return f, hash(seed, f.payload) == le.Uint64(p[48:])
}

// chain returns the payloads of the frames that lead on from a hash, and the last one's hash.
func (r *reader) chain(p []byte, previous uint64) (payloads [][]byte, last uint64) {
	for {
		f, ok := r.frame(p)
		if !ok || f.previous != previous {
			return payloads, previous
		}
		payloads, previous, p = append(payloads, f.payload), f.hash, p[64+len(f.payload):]
	}
}

func (r *reader) loadRecords(disk string) {
	file := func(kind string, generation uint64) []byte {
		return r.load(disk, fmt.Sprintf("journal/%s.%d", kind, generation%2))
	}
	var header frame
	for slot := range uint64(2) {
		if f, ok := r.frame(file("checkpoint", slot)); ok && f.generation > header.generation {
			header = f
		}
	}
	word := func(i int) uint64 { return le.Uint64(header.payload[8*i:]) }
	pieces, _ := r.chain(file("checkpoint", header.generation)[512:], word(4))
	r.demand(header.generation > 1 && uint64(len(pieces)) == word(5), "a whole checkpoint, later than the first")
	for _, piece := range pieces {
		changes, err := snappy.Decode(nil, piece)
		rig.Check(r, err)
		r.apply(changes)
	}
	commits, last := r.chain(file("log", header.generation)[word(3):], word(1))
	if next, _ := r.chain(file("log", header.generation+1), last); len(next) > 0 {
		commits = append(commits, next[1:]...)
	}
	for _, changes := range commits {
		r.apply(changes)
	}
}

func (r *reader) apply(changes fields) {
	for len(changes) > 0 {
		keyBytes, tag := changes.number(), changes.number()
		if key := string(changes.take(keyBytes)); tag == 0 {
			delete(r.records, key)
		} else {
			r.records[key] = changes.take(tag - 1)
		}
	}
}

func key(prefix string, numbers ...uint64) string {
	p := []byte(prefix)
	for _, n := range numbers {
		p = binary.BigEndian.AppendUint64(p, n)
	}
	return string(p)
}

func (r *reader) lookUp(path string) (ino uint64) {
	ino = 1
	for name := range strings.SplitSeq(path, "/") {
		entry := fields(r.records[key("e\x00", ino, max(1, hash(0, []byte(name))>>9)<<8)])
		entry.skip(1)
		ino = entry.number()
		entry.skip(1)
		r.demand(string(entry.take(entry.number())) == name, "an entry for "+name)
	}
	return ino
}

func (r *reader) contents(ino uint64) []byte {
	inode := fields(r.records[key("i\x00", ino)])
	inode.skip(5)
	p := make([]byte, inode.number())
	inode.skip(6 + 2 + 4)
	place := func(end uint64, extent fields) {
		r.demand(extent.number() == 0, "a plain extent")
		length, region, offset := extent.number(), extent.number(), extent.number()
		for rest := p[end-length : end]; len(rest) > 0; {
			segment, at, reach := r.locate(region, offset)
			if r.segments[segment] == nil {
				r.segments[segment] = r.segment(segment)
			}
			n := min(reach, uint64(len(rest)))
			copy(rest, r.segments[segment][at:][:n])
			rest, offset = rest[n:], offset+n
		}
	}
	if end := inode.number(); end > 0 {
		place(end, inode)
	}
	for k, extent := range r.records {
		if end, ok := strings.CutPrefix(k, key("x\x00", ino)); ok {
			place(binary.BigEndian.Uint64([]byte(end)), extent)
		}
	}
	return p
}

// locate returns where the byte with an address lies, and how many follow it there.
func (r *reader) locate(region, offset uint64) (segment, at, reach uint64) {
	end := uint64(math.MaxUint64)
	for k := range r.records {
		if rest, ok := strings.CutPrefix(k, key("d", region)); ok && binary.BigEndian.Uint64([]byte(rest)) > offset {
			end = min(end, binary.BigEndian.Uint64([]byte(rest)))
		}
	}
	run := fields(r.records[key("d", region, end)])
	if len(run) == 0 {
		return region, offset, end - offset
	}
	length := run.number()
	if start := end - length; offset < start {
		return region, offset, start - offset
	}
	r.demand(run.number() == 0 && run.number() == length, "a plain run")
	segment, at = run.number(), run.number()
	r.demand(r.records[key("p", segment, at, region, end-length)] != nil && run.number() > 0, "the record of a place, and a count")
	r.leftHome = r.leftHome || segment != region
	return segment, at + length - (end - offset), end - offset
}

// segment returns all of a segment's bytes.
func (r *reader) segment(id uint64) (p []byte) {
	f := fields(r.records[key("s", id)])
	dealt := f.number()&2 != 0
	f.take(f.number())
	n, k, _, alpha, capacity, length := f.number(), f.number(), f.number(), f.number(), f.number(), f.number()
	step := uint64(1)
	if dealt {
		step = k
	}
	var chunkBlocks []uint64
	for range f.number() {
		count, subBlocks := f.number(), f.number()
		for range count {
			chunkBlocks = append(chunkBlocks, alpha*subBlocks)
		}
	}
	var shards [][]byte
	for range f.number() {
		if disk := r.disks[f.number()]; len(chunkBlocks) > 0 {
			shards = append(shards, r.load(disk, fmt.Sprintf("shards/%016x", id)))
		}
		f.skip(2)
	}
	start, first := (64+8*capacity+blockBytes-1)/blockBytes*blockBytes, uint64(0)
	for stripe, blocks := range chunkBlocks {
		for chunk := range k {
			shard := shards[(id+uint64(stripe)*step+chunk)%n]
			for i := first; i < first+blocks; i++ {
				block := shard[start+i*blockBytes:][:blockBytes]
				r.demand(hash(hash(0, shard[:56])+i, block) == le.Uint64(shard[64+8*i:]), "a sound block")
				p = append(p, block...)
			}
		}
		first += blocks
	}
	for uint64(len(p)) < length {
		tail := r.records[key("t", id, uint64(len(p)))]
		r.demand(len(tail) > 0, "the rest of the tail")
		p, r.usedTail = append(p, tail...), true
	}
	return p
}
