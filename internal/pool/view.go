package pool

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Member is one disk of the volume, and what has been seen of it.
type Member struct {
	// Errors in the record leaves out those of the present Disk.
	metadata.Member
	// Disk is nil while the disk is absent.
	Disk  *disk.Disk
	Probe disk.Probe
	// Faulted keeps the disk out until the user lets it back in or, if it hung, it answers.
	Faulted bool
	Reason  string
	// Overdue means that the disk has been absent past the grace period.
	Overdue bool

	cause report.Cause
	hang  hang
	flapping
	// copied marks a bystander that must not be taken for a member unasked.
	copied   bool
	since    time.Time
	probedAt time.Time
	watch    *watch
}

// Online reports whether the disk can be used now.
func (m Member) Online() bool { return m.Disk != nil && m.Disk.Err() == nil }

// TakesShards reports whether new shards may go to the disk now.
func (m Member) TakesShards() bool { return m.Online() && m.Role == metadata.RoleActive }

// Holds reports whether the disk is online and is more than a spare.
func (m Member) Holds() bool { return m.Online() && m.Role != metadata.RoleSpare }

// Counts returns all the errors that the disk has had.
func (m Member) Counts() disk.Counts {
	c := m.Errors
	if m.Disk != nil {
		now := m.Disk.Errors()
		c = disk.Counts{Read: c.Read + now.Read, Write: c.Write + now.Write, Checksum: c.Checksum + now.Checksum}
	}
	return c
}

// View is the pool at one moment. It is never changed once published.
type View struct {
	Name    string
	Code    codec.Params
	Members []Member
	// Generation rises whenever a disk comes, goes or changes its role, and whenever
	// the fallbacks change.
	Generation uint64
	// Halted is why nothing may be written until the next mount, or nil.
	Halted error

	bystanders []Member
	fallbacks  []fallback
}

// site returns the member or bystander that has a watch, or nil.
func (v *View) site(w *watch) *Member {
	for _, sites := range [][]Member{v.Members, v.bystanders} {
		if i := slices.IndexFunc(sites, func(m Member) bool { return m.watch == w }); i >= 0 {
			return &sites[i]
		}
	}
	return nil
}

// occupied reports whether a member's disk is open at a path.
func (v *View) occupied(path string) bool {
	return v.Count(func(m Member) bool { return m.Path == path && m.Disk != nil }) > 0
}

func (v *View) index(id disk.ID) int {
	for i := range v.Members {
		if v.Members[i].ID == id {
			return i
		}
	}
	return -1
}

// Member returns the member with an id.
func (v *View) Member(id disk.ID) (Member, bool) {
	if i := v.index(id); i >= 0 {
		return v.Members[i], true
	}
	return Member{}, false
}

// Online reports whether a disk can be used now.
func (v *View) Online(id disk.ID) bool {
	i := v.index(id)
	return i >= 0 && v.Members[i].Online()
}

// Those returns the members that pass a test.
func (v *View) Those(pass func(Member) bool) (those []Member) {
	for _, m := range v.Members {
		if pass(m) {
			those = append(those, m)
		}
	}
	return those
}

// Count counts the members that pass a test.
func (v *View) Count(pass func(Member) bool) (n int) {
	for i := range v.Members {
		if pass(v.Members[i]) {
			n++
		}
	}
	return n
}

// Heir follows a leaving disk's successors to the one that is to hold its shards.
func (v *View) Heir(m Member) (heir Member, ok bool) {
	for range v.Members {
		if m, ok = v.Member(m.Successor); !ok || m.Role != metadata.RoleLeaving {
			return m, ok
		}
	}
	return Member{}, false
}

// Superseded reports whether a disk is gone and another has taken its path.
func (v *View) Superseded(m Member) bool {
	return m.Role == metadata.RoleLeaving && m.Disk == nil &&
		v.Count(func(other Member) bool { return other.Path == m.Path && other.Role != metadata.RoleLeaving }) > 0
}

// Find returns the member that a user means by a path or an id.
func (v *View) Find(name string) (Member, error) {
	found := v.Those(func(m Member) bool {
		return m.ID.String() == name || (m.Path == name || m.Online() && samePlace(m.Path, name)) && !v.Superseded(m)
	})
	if len(found) == 0 {
		var paths []string
		for _, m := range v.Those(func(m Member) bool { return !v.Superseded(m) }) {
			paths = append(paths, m.Path)
		}
		return Member{}, fmt.Errorf("%s is not a disk of this volume; its disks are %s", name, strings.Join(paths, ", "))
	}
	return found[max(0, slices.IndexFunc(found, Member.Online))], nil
}
