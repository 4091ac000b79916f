package posix

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// maxShots is how many snapshots a volume of the model test keeps between commands.
const maxShots = 3

// moment is a copy of the plain directory.
type moment struct {
	dir   string
	files map[string]string
}

// shot is a snapshot. Those of two volumes are the same one if they share their moment.
type shot struct {
	name string
	*moment
	// own means that its volume took it for the replica, and will delete it.
	own bool
}

func (m *model) copyOf(dir string) *moment {
	m.moments++
	copied := fmt.Sprint(m.plain.root, m.moments)
	rig.Exec(m, "cp", "-a", dir, copied)
	return &moment{copied, describeTree(m.T, dir)}
}

// expect demands some snapshots of a volume, and learns the names that it has given to new ones.
func (m *model) expect(v *subject, shots ...shot) {
	m.Helper()
	list := askJSON[report.Snapshot](m.T, v, "snapshot")
	if !slices.EqualFunc(list, shots, func(got report.Snapshot, s shot) bool { return strings.HasPrefix(got.Name, s.name) }) {
		m.Fatalf("%s has the snapshots %v, want %v", v.Mnt, list, shots)
	}
	former := v.shots
	v.shots = slices.Clone(shots)
	for i := range list {
		v.shots[i].name = list[i].Name
	}
	for _, s := range former {
		if !slices.ContainsFunc(slices.Concat(m.source.shots, m.replica.shots), s.sameAs) {
			rig.Check(m, os.RemoveAll(s.dir))
		}
	}
}

func (s shot) sameAs(other shot) bool { return s.moment == other.moment }

func (m *model) wantSnapshots(v *subject) {
	m.expect(v, v.shots...)
	for _, s := range v.shots {
		m.wantSame("in a snapshot", v.top(s), s.files)
	}
}

func (m *model) takeSnapshot() {
	v, now := m.source, m.copyOf(m.plain.root)
	name := fmt.Sprint("moment-", m.moments)
	v.Must("snapshot", "create", v.Mnt, name)
	m.expect(v, append(v.shots, shot{name: name, moment: now})...)
}

// deletable returns a volume's snapshots but for the last that the other has too.
func (m *model) deletable(v *subject) []shot {
	base := m.lastCommon()
	return slices.DeleteFunc(slices.Clone(v.shots), func(s shot) bool { return base >= 0 && s.sameAs(m.source.shots[base]) })
}

func (m *model) deleteSnapshot() {
	if shots := m.deletable(m.source); len(shots) > 1 {
		m.delete(m.source, pickOf(m.random, shots...))
	}
}

func (m *model) delete(v *subject, s shot) {
	v.Must("snapshot", "delete", v.Mnt, s.name)
	_, err := os.Lstat(v.top(s))
	want(m.T, "a deleted snapshot is gone", os.IsNotExist(err), true)
	m.expect(v, slices.DeleteFunc(slices.Clone(v.shots), s.sameAs)...)
}

func (m *model) thin(v *subject) {
	for len(v.shots) > maxShots {
		m.delete(v, pickOf(m.random, m.deletable(v)...))
	}
}

// lastCommon returns the place among the source's snapshots of the last that the replica has, or -1.
func (m *model) lastCommon() int {
	for i, s := range slices.Backward(m.source.shots) {
		if slices.ContainsFunc(m.replica.shots, s.sameAs) {
			return i
		}
	}
	return -1
}

func (m *model) replicate() { m.replicateWith(nil) }

// replicateWith takes the snapshot that force must leave on the replica, if there is one.
func (m *model) replicateWith(saved []shot, flags ...string) {
	from, to := m.source, m.replica
	now := shot{name: "replica-", moment: m.copyOf(m.plain.root), own: true}
	received := slices.Concat(to.shots, saved)
	for _, s := range append(slices.Clone(from.shots[m.lastCommon()+1:]), now) {
		received = append(received, shot{name: s.name, moment: s.moment})
	}
	from.Must(slices.Concat([]string{"replicate"}, flags, []string{from.Mnt, to.Mnt})...)
	m.expect(to, received...)
	m.expect(from, append(slices.DeleteFunc(slices.Clone(from.shots), func(s shot) bool { return s.own }), now)...)
	// The replica's kernel has cached its last files.
	m.wantSame("on the replica", to.Path("top"), now.files)
	m.wantSnapshots(to)
	m.thin(to)
	m.thin(from)
}

// replicateAfterACut gives the replica part of the next snapshot, and kills it.
func (m *model) replicateAfterACut() {
	from, to := m.source, m.replica
	m.takeSnapshot()
	base, next := from.shots[m.lastCommon()], from.shots[m.lastCommon()+1]
	stream := []byte(from.Must("send", "--since", base.name, from.Mnt, next.name))
	receive := to.Command("receive", to.Mnt)
	receive.Stdin = bytes.NewReader(stream[:len(stream)-1-m.random.IntN(len(stream)/2)])
	if r := rig.Start(m, receive).Wait(); r.Code == 0 || !strings.Contains(r.Stderr, "cut short") {
		m.Fatalf("a cut stream: %v", r)
	}
	m.wantSame("after a cut stream", to.Path("top"), base.files)
	to.Kill()
	to.Mount()
	m.wantSame("after a cut stream and a kill", to.Path("top"), base.files)
	m.replicate()
}

// replicateByForce changes the replica first.
func (m *model) replicateByForce() {
	from, to := m.source, m.replica
	scribbler := &side{root: to.Path("top")}
	for range 50 {
		randomOperation(m.random).on(scribbler)
	}
	rig.Check(m, scribbler.closeAll())
	put(m.T, to.Path("top/scribble"), []byte("text"))
	changed := m.copyOf(scribbler.root)
	if r := from.Run("replicate", from.Mnt, to.Mnt); r.Code == 0 || !strings.Contains(r.Stderr, "--force") {
		m.Fatalf("replicating to a changed volume: %v", r)
	}
	m.wantSame("after a refusal", scribbler.root, changed.files)
	m.replicateWith([]shot{{name: "before-receive-", moment: changed}}, "--force")
}
