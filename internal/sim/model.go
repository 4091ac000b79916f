package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/tree"
)

const xattrName = "user.sim"

type file struct {
	mode           uint32
	content, xattr string
	hasXattr       bool
}

func (f file) isDir() bool { return f.mode&syscall.S_IFMT == syscall.S_IFDIR }

type name struct {
	dir  tree.Ino
	base string
}

// state is a whole filesystem. A file with no name is one that is still open.
type state struct {
	files map[tree.Ino]file
	names map[name]tree.Ino
	// shots are its snapshots, oldest first. States share the slice, so it is never changed in place.
	shots []shot
	// stamps has the times and the other attributes that the model does not predict. Only a
	// state that was observed has them.
	stamps string
	// mirrors names a snapshot whose very bytes the files are known to share, if any. Files that are
	// only alike count as changed, as those are that two streams have brought.
	mirrors string
}

func emptyState() state {
	return state{files: map[tree.Ino]file{tree.Root: {mode: syscall.S_IFDIR | 0o755}}, names: map[name]tree.Ino{}}
}

func (st state) clone() state {
	return state{files: maps.Clone(st.files), names: maps.Clone(st.names), shots: st.shots}
}

func (st state) named(ino tree.Ino) bool {
	return ino == tree.Root || slices.Contains(slices.Collect(maps.Values(st.names)), ino)
}

// closed returns the state as a new mount shows it.
func (st state) closed() state {
	st = st.clone()
	maps.DeleteFunc(st.files, func(ino tree.Ino, _ file) bool { return !st.named(ino) })
	return st
}

func (st state) isMountOf(other state) bool {
	return maps.Equal(st.names, other.names) && maps.Equal(st.files, other.closed().files) && slices.EqualFunc(st.shots, other.shots, shot.is)
}

// equals compares the files of two states that were observed, times and all.
func (st state) equals(other state) bool {
	return st.stamps == other.stamps && maps.Equal(st.names, other.names) && maps.Equal(st.files, other.files)
}

func (st state) inodes(dirs bool) []tree.Ino {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(st.files)), func(ino tree.Ino) bool { return st.files[ino].isDir() != dirs })
}

func (st state) sortedNames() []name {
	return slices.SortedFunc(maps.Keys(st.names), func(a, b name) int {
		return cmp.Or(cmp.Compare(a.dir, b.dir), cmp.Compare(a.base, b.base))
	})
}

// differs says in a few words how a state is not the one wanted.
func (st state) differs(want state) string {
	if !maps.Equal(st.names, want.names) {
		return fmt.Sprintf("the names are %v, not %v", st.names, want.names)
	}
	for ino, w := range want.files {
		if got := st.files[ino]; got != w {
			return fmt.Sprintf("inode %d has mode %o and %d bytes, not %o and %d; they agree up to byte %d",
				ino, got.mode, len(got.content), w.mode, len(w.content), commonPrefix(got.content, w.content))
		}
	}
	if !slices.EqualFunc(st.shots, want.shots, shot.isNamedAs) {
		return fmt.Sprintf("the snapshots are %v, not %v", st.shots, want.shots)
	}
	for i, got := range st.shots {
		if !got.is(want.shots[i]) {
			return fmt.Sprintf("in the snapshot %v, %s", got, got.differs(want.shots[i].state))
		}
	}
	if want.stamps != "" && st.stamps != want.stamps {
		return fmt.Sprintf("the attributes are\n%sand not\n%s", st.stamps, want.stamps)
	}
	return "nothing"
}

func commonPrefix(a, b string) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// model holds every state that a crash may bring back: the last one that was
// acknowledged as durable, and each since.
type model struct {
	states []state
	// durable is the number of states[0] among all states so far.
	durable int
	// loose are later states of earlier mounts. A disk that was absent at this mount
	// may bring one back, unless this mount has since made a commit.
	loose []state
}

// restart takes what a mount shows as the present.
func (m *model) restart(seen state, allPresent bool) {
	shown := slices.IndexFunc(m.states, seen.isMountOf)
	loose := slices.Concat(m.loose, m.states[shown+1:])
	if allPresent {
		loose = nil
	}
	*m = model{states: []state{seen}, loose: loose}
}

func (m *model) now() state { return m.states[len(m.states)-1] }

func (m *model) version() int { return m.durable + len(m.states) - 1 }

func (m *model) change(fn func(state)) {
	next := m.now().clone()
	fn(next)
	m.states = append(m.states, next)
}

func (m *model) acknowledge(version int) {
	if version > m.durable {
		m.states, m.durable, m.loose = m.states[version-m.durable:], version, nil
	}
}

// allows reports whether a mount after a crash may show this.
func (m *model) allows(seen state) bool {
	return slices.ContainsFunc(m.states, seen.isMountOf) || slices.ContainsFunc(m.loose, seen.isMountOf)
}

var someZeros = strings.Repeat("\x00", maxFileBytes)

// zeros stands for content of which only the length matters.
func zeros(n int) string {
	if n <= len(someZeros) {
		return someZeros[:n]
	}
	return strings.Repeat("\x00", n)
}

// zeroed returns the model as assumeZeros would see it.
func (m *model) zeroed() *model {
	var z model
	for _, st := range slices.Concat(m.states, m.loose) {
		z.states = append(z.states, st.zeroed())
	}
	return &z
}

func (st state) zeroed() state {
	st.files, st.shots = maps.Clone(st.files), slices.Clone(st.shots)
	for ino, f := range st.files {
		f.content = zeros(len(f.content))
		st.files[ino] = f
	}
	for i := range st.shots {
		st.shots[i].state = st.shots[i].zeroed()
	}
	return st
}
