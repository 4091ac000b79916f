package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/tree"
)

// contentOf is how observe learns the bytes of a file.
type contentOf func(*tree.Tree, tree.Attr) (string, error)

func assumeZeros(_ *tree.Tree, attr tree.Attr) (string, error) { return zeros(int(attr.Size)), nil }

func readContent(t *tree.Tree, attr tree.Attr) (string, error) {
	content := make([]byte, attr.Size)
	n, err := t.Read(attr.Ino, content, 0)
	return string(content[:n]), err
}

// observe reads everything that can be reached from the root, the snapshots included.
func observe(t *tree.Tree, content contentOf) (state, error) {
	st, err := observeFrom(t, tree.Root, content)
	if err != nil {
		return st, err
	}
	dir, err := t.Lookup(tree.Root, tree.ControlName)
	if errors.Is(err, syscall.ENOENT) {
		return st, nil
	}
	if err == nil {
		dir, err = t.Lookup(dir.Ino, "snapshots")
	}
	if err != nil {
		return st, err
	}
	entries, err := t.ReadDir(dir.Ino, 0, 1000, false)
	if err != nil {
		return st, err
	}
	for _, e := range entries[2:] {
		then, err := observeFrom(t, e.Ino, content)
		if err != nil {
			return st, fmt.Errorf("the snapshot %s: %w", e.Name, err)
		}
		st.shots = append(st.shots, shot{state: then, name: e.Name, root: e.Ino})
	}
	return st, nil
}

// observeFrom reads the files under the root of one moment, and gives them their live numbers.
func observeFrom(t *tree.Tree, root tree.Ino, content contentOf) (state, error) {
	st := emptyState()
	attr, err := t.GetAttr(root)
	if err == nil {
		err = st.observeFile(t, attr, content)
	}
	if err != nil {
		return st, err
	}
	for dirs := []tree.Ino{root}; len(dirs) > 0; dirs = dirs[1:] {
		entries, err := t.ReadDir(dirs[0], 0, 1000, true)
		if err != nil {
			return st, err
		}
		for _, e := range entries[2:] {
			st.names[name{tree.Live(dirs[0]), e.Name}] = tree.Live(e.Ino)
			if err := st.observeFile(t, e.Attr, content); err != nil {
				return st, fmt.Errorf("inode %d: %w", tree.Live(e.Ino), err)
			}
			if st.files[tree.Live(e.Ino)].isDir() {
				dirs = append(dirs, e.Ino)
			}
		}
	}
	st.stamps = sortedLines(st.stamps)
	return st, nil
}

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }

func (st *state) observeFile(t *tree.Tree, attr tree.Attr, content contentOf) error {
	xattr, err := t.GetXattr(attr.Ino, xattrName)
	if err != nil && !errors.Is(err, syscall.ENODATA) {
		return err
	}
	f := file{mode: attr.Mode, xattr: string(xattr), hasXattr: err == nil}
	if !f.isDir() {
		if f.content, err = content(t, attr); err != nil {
			return err
		}
	}
	attr.Ino = tree.Live(attr.Ino)
	st.files[attr.Ino], st.stamps = f, st.stamps+fmt.Sprintln(attr)
	return nil
}
