package frozen

import (
	"encoding/binary"
	"maps"
	"math"
	"path"
	"strings"
	"syscall"
)

// A view is the records of files, live or as a snapshot has them.
type view struct {
	*reader
	records map[string][]byte
}

func (r *reader) live() view {
	r.demand(r.records["cy"] == nil, "no rewrite under way")
	return view{r, r.records}
}

func be32(text string) uint32 { return binary.BigEndian.Uint32([]byte(text)) }

func snapshotKey(number uint32) string {
	return string(binary.BigEndian.AppendUint32([]byte("v"), number))
}

func (r *reader) snapshot(name string) view {
	byName := fields(r.records["w"+name])
	number := uint32(byName.number())
	record := fields(r.records[snapshotKey(number)])
	r.demand(len(record) > 0 && record.number() == 0, "the snapshot "+name)
	highest := record.number()
	record.skip(3)
	r.demand(len(record.text()) == 16 && string(record.text()) == name, "its id and name")

	holders := map[string]uint32{}
	for k := range r.records {
		if k[0] != 'h' {
			continue
		}
		of, holder := k[1:len(k)-4], be32(k[len(k)-4:])
		if holder >= number && (holders[of] == 0 || holder < holders[of]) {
			holders[of] = holder
		}
	}
	v := view{r, maps.Clone(r.records)}
	for of, holder := range holders {
		old := r.records["h"+of+snapshotKey(holder)[1:]]
		if v.records[of] = old[1:]; old[0] == 0 {
			delete(v.records, of)
		}
		r.met[oldValue] = true
		r.met[deletedsValue] = r.met[deletedsValue] || r.records[snapshotKey(holder)][0]&1 != 0
	}
	maps.DeleteFunc(v.records, func(k string, _ []byte) bool {
		return !strings.Contains("abeix", k[:1]) || binary.BigEndian.Uint64([]byte(k[2:])) > highest
	})
	return v
}

// A node is what the reader finds under a name.
type node struct {
	ino, mode, links, uid, gid uint64
	mtimeSec, mtimeNsec        int64
	// content is a regular file's bytes, or the target of a symbolic link.
	content, note []byte
}

// walk adds all that lies under a directory, by path.
func (v view) walk(dir uint64, dirPath string, found map[string]node) {
	for k, value := range v.records {
		if !strings.HasPrefix(k, key("e\x00", dir)) {
			continue
		}
		for entries := fields(value); len(entries) > 0; {
			_, ino, kind, name := entries.number(), entries.number(), entries.number(), entries.text()
			n, at := v.node(ino), path.Join(dirPath, string(name))
			v.demand(k == key("e\x00", dir, max(1, hash(0, name)>>9)<<8) && kind == n.mode>>12, "the bucket and the type of "+at)
			if found[at] = n; n.mode&syscall.S_IFMT == syscall.S_IFDIR {
				v.walk(ino, at, found)
			}
		}
	}
}

func (v view) node(ino uint64) node {
	f := fields(v.records[key("i\x00", ino)])
	f.skip(1)
	n := node{ino: ino, mode: f.number(), links: f.number(), uid: f.number(), gid: f.number(), note: v.records[key("a\x00", ino)+xattrName]}
	size := f.number()
	f.skip(2)
	n.mtimeSec, n.mtimeNsec = int64(f.number()), int64(f.number())
	f.skip(2 + 2)
	switch n.mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		n.content = v.bytes(ino, size, f)
	case syscall.S_IFLNK:
		n.content = f.text()
	}
	return n
}

// bytes takes the fields that only a regular file's inode has.
func (v view) bytes(ino, size uint64, inode fields) []byte {
	p := make([]byte, size)
	inode.skip(1)
	voidStart, voidEnd := inode.number(), inode.number()
	v.demand(voidStart == voidEnd, "no void")
	inode.skip(1)
	place := func(end uint64, extent fields) {
		v.demand(extent.number() == 0, "a plain extent")
		length, region, offset := extent.number(), extent.number(), extent.number()
		for rest := p[end-length : end]; len(rest) > 0; {
			segment, at, reach := v.locate(region, offset)
			n := min(reach, uint64(len(rest)))
			copy(rest, v.content(segment)[at:at+n])
			rest, offset = rest[n:], offset+n
		}
	}
	if end := inode.number(); end > 0 {
		place(end, inode)
	}
	for k, extent := range v.records {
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
	r.met[movedBytes] = r.met[movedBytes] || segment != region
	return segment, at + length - (end - offset), end - offset
}
