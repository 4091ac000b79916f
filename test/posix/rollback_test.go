package posix

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// rollBack has the kernel cache all that it can, and demands that nothing of it is seen afterwards.
func (m *model) rollBack() {
	v, before := m.source, m.copyOf(m.plain.root)
	goal := pickOf(m.random, v.shots...)
	m.wantSame("before a rollback", m.mounted.root, before.files)
	m.wantEachName()
	watched := m.watchFiles()

	v.Must("snapshot", "rollback", v.Mnt, goal.name)
	rig.Check(m, errors.Join(m.plain.closeAll(), os.RemoveAll(m.plain.root)))
	rig.Exec(m, "cp", "-a", goal.dir, m.plain.root)
	// A lookup would refresh what the kernel has, so the open files come first.
	past := pathsByInode(m, v.top(goal))
	for _, w := range watched {
		m.checkWatched(w, past)
	}
	m.wantEachName()
	m.wantSame("after a rollback", m.mounted.root, goal.files)
	m.expect(v, append(v.shots, shot{name: "before-rollback-", moment: before})...)
	// Closing a file that was replaced may report that. It must not store its old pages.
	_ = m.mounted.closeAll()
	rig.DropCache(m, m.mounted.root)
	m.wantSame("after a rollback, with its old files closed", m.mounted.root, goal.files)
}

// wantEachName covers the names that do not exist, whose absence the kernel caches too.
func (m *model) wantEachName() {
	for _, dir := range dirs {
		for _, base := range bases {
			op := operation{kind: "stat", path: dir + "/" + string(base)}
			want(m.T, op.path+" around a rollback", op.on(m.mounted), op.on(m.plain))
		}
	}
}

// watch is a file that stays open and mapped over a rollback.
type watch struct {
	*os.File
	stat    unix.Stat_t
	mapped  []byte
	content []byte
}

// liveInode takes the snapshot out of the number of a file in one.
func liveInode(ino uint64) uint64 { return ino & (1<<40 - 1) }

// pathsByInode finds one path of each regular file.
func pathsByInode(m *model, root string) map[uint64]string {
	paths := map[uint64]string{}
	rig.Check(m, filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			paths[liveInode(stat(m.T, path).Ino)] = path
		}
		return err
	}))
	return paths
}

// watchFiles leaves every other file to the caches that outlast a close.
func (m *model) watchFiles() (all []watch) {
	for ino, path := range pathsByInode(m, m.mounted.root) {
		if w := (watch{stat: stat(m.T, path)}); ino%2 == 0 && w.stat.Size > 0 {
			var err error
			w.File = open(m.T, path, os.O_RDONLY)
			w.mapped, err = unix.Mmap(int(w.Fd()), 0, int(w.stat.Size), unix.PROT_READ, unix.MAP_SHARED)
			rig.Check(m, err)
			w.content = bytes.Clone(w.mapped)
			all = append(all, w)
		}
	}
	return all
}

// checkWatched holds an open file to the table in docs/snapshots.md, and closes it.
func (m *model) checkWatched(w watch, past map[uint64]string) {
	defer func() { rig.Check(m, unix.Munmap(w.mapped)); _ = w.Close() }()
	viaMapping, faulted := readMapping(w.mapped)
	got, err := io.ReadAll(w)
	path, kept := past[w.stat.Ino]
	if !kept {
		m.outdated++
		want(m.T, w.Name()+" was removed by a rollback, and gives errors", err != nil && faulted, true)
		return
	}
	expected, unread := os.ReadFile(path)
	rig.Check(m, unread)
	then := stat(m.T, path)
	if !bytes.Equal(expected, w.content) {
		m.outdated++
	}
	if changed := then.Ctim != w.stat.Ctim || then.Mtim != w.stat.Mtim || !bytes.Equal(expected, w.content); changed && m.writeback && err != nil {
		want(m.T, w.Name()+" gives errors after a rollback, also through its mapping", faulted, true)
		return
	}
	rig.Check(m, err)
	want(m.T, w.Name()+" stayed open, and has the rolled-back content", bytes.Equal(got, expected), true)
	n := min(len(expected), len(w.mapped))
	want(m.T, w.Name()+" stayed mapped, and has the rolled-back content", bytes.HasPrefix(viaMapping, expected[:n]), true)
}

// readMapping returns the pages before the first that raises SIGBUS.
func readMapping(mapped []byte) (read []byte, faulted bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { faulted = recover() != nil }()
	for page := range slices.Chunk(mapped, os.Getpagesize()) {
		read = append(read, page...)
	}
	return read, false
}
