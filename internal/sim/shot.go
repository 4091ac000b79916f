package sim

import (
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/tree"
)

// shot is the model of a snapshot.
type shot struct {
	state
	name string
	// root is zero until the snapshot has been observed. Its name is till then only the start of the
	// real one, to which the volume may add a time or a number.
	root tree.Ino
}

func (h shot) String() string { return h.name }

func (h shot) isNamedAs(want shot) bool {
	return h.name == want.name || want.root == 0 && strings.HasPrefix(h.name, want.name)
}

// is reports whether a snapshot that was observed is the one wanted.
func (h shot) is(want shot) bool { return h.isNamedAs(want) && h.equals(want.state) }

// ino returns the number by which one of the snapshot's files is read.
func (h shot) ino(live tree.Ino) tree.Ino { return h.root - tree.Root + live }

func (h shot) everyFile() (inos []tree.Ino) {
	for _, live := range h.inodes(false) {
		inos = append(inos, h.ino(live))
	}
	return inos
}

// everyFile returns the live files, and then those of each snapshot.
func (st state) everyFile() []tree.Ino {
	inos := st.inodes(false)
	for _, h := range st.shots {
		inos = append(inos, h.everyFile()...)
	}
	return inos
}

// content takes a number from everyFile.
func (st state) content(ino tree.Ino) string {
	for _, h := range st.shots {
		if h.ino(tree.Live(ino)) == ino {
			return h.files[tree.Live(ino)].content
		}
	}
	return st.files[ino].content
}

// with returns the state with one more snapshot.
func (st state) with(name string, of state) state {
	of.shots = nil
	st.shots = append(slices.Clip(st.shots), shot{state: of, name: name})
	return st
}

func (st state) without(names ...string) state {
	if slices.Contains(names, st.mirrors) {
		st.mirrors = ""
	}
	st.shots = slices.DeleteFunc(slices.Clone(st.shots), func(h shot) bool { return slices.Contains(names, h.name) })
	return st
}

// becoming returns the state with the files of another. Those that are open and have no name stay,
// unless the other has them.
func (st state) becoming(other state) state {
	next := other.clone()
	next.shots, next.stamps = st.shots, other.stamps
	for ino, f := range st.files {
		if _, back := next.files[ino]; !back && !st.named(ino) {
			next.files[ino] = f
		}
	}
	return next
}
