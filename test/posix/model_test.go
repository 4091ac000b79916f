package posix

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// model is a plain directory, the volume that must match it, and that volume's replica.
type model struct {
	*testing.T
	random          *rand.Rand
	plain, mounted  *side
	source, replica *subject
	writeback       bool
	// lost are the source's disks that are away.
	lost []int
	// moments counts the copies that were made of the plain directory.
	moments int
	// outdated counts the open files whose content a rollback has changed or removed.
	outdated int
}

// TestRandomOperationsMatchAPlainDirectory applies the same calls to both, and compares every
// result and, between upheavals, the whole trees and every snapshot.
func TestRandomOperationsMatchAPlainDirectory(t *testing.T) {
	seed := rig.Seed(t)
	for i, mode := range []string{"writeback", "writethrough"} {
		t.Run(mode, func(t *testing.T) {
			m := &model{T: t, random: rand.New(rand.NewPCG(seed, 0)), writeback: mode == "writeback"}
			// The volumes swap roles, so the four of them give each set of features a turn.
			drawn := features(seed%4) ^ features(i)
			m.source, m.replica = newSubject(t, mode, drawn), newSubject(t, mode, drawn^compressed^encrypted)
			// The scratch directory's own filesystem might lack a feature.
			m.plain, m.mounted = &side{root: rig.Loop(t, "ext4", 1024*rig.MiB).Dir + "/top"}, &side{root: m.source.Path("top")}
			rig.Check(t, errors.Join(os.Mkdir(m.plain.root, 0o755), os.Mkdir(m.mounted.root, 0o755)))
			upheavals := []func(){m.remount, m.compact, m.loseDisks, m.swapAfterRebuilding, m.rekeyAndKill, m.recompress}
			for round := range rig.Size(1, 7) * len(upheavals) {
				m.round(round)
				upheavals[round%len(upheavals)]()
				m.wantSame(fmt.Sprint("after round ", round), m.mounted.root, describeTree(t, m.plain.root))
				m.wantSnapshots(m.source)
			}
			t.Logf("rollbacks changed %d open files", m.outdated)
			want(t, "some rollback changed an open file", m.outdated > 0, true)
			m.wantSnapshots(m.replica)
			m.source.empty(t)
			m.replica.empty(t)
		})
	}
}

// round has files stay open over the commands that come between its operations.
func (m *model) round(round int) {
	defer func() { _, _ = m.plain.closeAll(), m.mounted.closeAll() }()
	replications := []func(){m.replicate, m.replicateAfterACut, m.replicateByForce}
	commands := []func(){m.rollBack, replications[round%len(replications)], pickOf(m.random, m.takeSnapshot, m.deleteSnapshot, m.rollBack)}
	m.random.Shuffle(len(commands), func(i, j int) { commands[i], commands[j] = commands[j], commands[i] })
	for _, command := range append([]func(){m.takeSnapshot}, commands...) {
		for step := range rig.Size(150, 1200) {
			op, plain, mounted := randomOperation(m.random), m.plain, m.mounted
			if shots := m.source.shots; len(shots) > 0 && (op.kind == "stat" || op.kind == "list") && step%2 == 0 {
				s := pickOf(m.random, shots...)
				plain, mounted = &side{root: s.dir}, &side{root: m.source.top(s)}
			}
			if expected, got := op.on(plain), op.on(mounted); got != expected {
				m.Fatalf("round %d, step %d: %v in %s gives %s, want %s", round, step, op, mounted.root, got, expected)
			}
		}
		command()
		m.thin(m.source)
	}
	rig.Check(m, errors.Join(m.plain.closeAll(), m.mounted.closeAll()))
}

func pickOf[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func (m *model) remount() { m.source.Remount() }

// compact has most of a segment die, which leaves the live rest to be moved.
func (m *model) compact() {
	v := m.source
	rig.WriteFile(m, v.Path("ballast"), 1, rig.Size[int64](24, 400)*rig.MiB)
	rig.Check(m, os.Remove(v.Path("ballast")))
	v.Remount()
	v.Wait()
}

func (m *model) loseDisks() {
	v := m.source
	m.lost = m.random.Perm(len(v.Disks))[:3]
	v.Unmount()
	for _, d := range m.lost {
		rig.Check(m, os.RemoveAll(v.Disks[d]))
	}
	v.Mount()
}

// swapAfterRebuilding has the replica take the operations, and send its changes back.
func (m *model) swapAfterRebuilding() {
	for _, d := range m.lost {
		rig.Check(m, os.Mkdir(m.source.Disks[d], 0o700))
	}
	m.source.Wait()
	m.replicate()
	m.source, m.replica = m.replica, m.source
	m.mounted.root = m.source.Path("top")
}

func (m *model) rekeyAndKill() {
	v := m.source
	v.changeKey(m.T)
	rig.Check(m, rig.Sync(v.Mnt))
	v.Kill()
	rig.Check(m, os.RemoveAll(v.State))
	v.Mount()
}

// recompress kills the daemon while it writes the data again with another setting.
func (m *model) recompress() {
	if v := m.source; v.features&compressed != 0 {
		v.Must("set", v.Mnt, "compression="+pickOf(m.random, "off", "zstd:1"))
		v.Must("reshape", "--recompress", "--background", v.Mnt)
		v.Kill()
		v.Mount()
		v.Wait()
		v.Must("set", v.Mnt, "compression=zstd")
	}
}

func (m *model) wantSame(when, root string, expected map[string]string) {
	m.Helper()
	got := describeTree(m.T, root)
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(expected)), slices.Sorted(maps.Keys(got))) {
		want(m.T, root+name+" "+when, got[name], expected[name])
	}
}

func describeTree(t *testing.T, root string) map[string]string {
	files := map[string]string{}
	rig.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			files[strings.TrimPrefix(path, root)], err = describe(path)
		}
		return err
	}))
	return files
}

// describe gives all that two filesystems must agree on about a file.
func describe(path string) (string, error) {
	var s unix.Stat_t
	if err := unix.Lstat(path, &s); err != nil {
		return "", err
	}
	file, err := rig.ReadFile(path)
	text := fmt.Sprintf("%v links=%d owner=%d:%d size=%d sum=%x target=%q", file.Mode, s.Nlink, s.Uid, s.Gid, file.Size, file.Sum, file.Target)
	if s.Mtim.Sec < setTimesBelow {
		text += fmt.Sprint(" mtime=", s.Mtim)
	}
	for _, name := range xattrNames {
		value := make([]byte, 100)
		if n, err := unix.Lgetxattr(path, name, value); err == nil {
			text += fmt.Sprintf(" %s=%x", name, value[:n])
		}
	}
	return text, err
}
