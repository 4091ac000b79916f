package members

import (
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/metadata"
)

// MaxDisks bounds a volume's members, whose paths every label lists.
const MaxDisks = 255

// MakeWay rearranges the absent members for one that has come back at a path. was is
// that member before it did.
func (v *View) MakeWay(was Member, path string) {
	heir, replaced := v.Heir(was)
	// Drives can come back in another order. One whose path is taken is sought at the
	// path that this one has left.
	for i := range v.Members {
		if m := &v.Members[i]; m.Path == path && m.Disk == nil && m.Role != metadata.RoleLeaving && was.Path != path && !was.Unsought {
			m.Path, m.MountPoint = was.Path, was.MountPoint
			v.Generation++
		}
	}
	if i := v.Index(was.ID); i >= 0 && replaced && heir.Disk == nil && heir.Path == path {
		// The old disk was put back in place of its replacement.
		back, gone := &v.Members[i], &v.Members[v.Index(heir.ID)]
		back.Role, back.Successor, gone.Role, gone.Successor = gone.Role, 0, metadata.RoleLeaving, back.ID
		v.Generation++
	}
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
	// Departed is the last member to have left, for the event that tells of it.
	Departed Departure

	Bystanders []Member
	fallbacks  []fallback
}

// Site returns the member or bystander that has a watch, or nil.
func (v *View) Site(w *Watch) *Member {
	for _, sites := range [][]Member{v.Members, v.Bystanders} {
		if i := slices.IndexFunc(sites, func(m Member) bool { return m.Watch == w }); i >= 0 {
			return &sites[i]
		}
	}
	return nil
}

// Occupied reports whether a member's disk is open at a path.
func (v *View) Occupied(path string) bool {
	return v.Count(func(m Member) bool { return m.Path == path && m.Disk != nil }) > 0
}

// Index returns a member's place in the list, or −1.
func (v *View) Index(id disk.ID) int {
	for i := range v.Members {
		if v.Members[i].ID == id {
			return i
		}
	}
	return -1
}

// Member returns the member with an id.
func (v *View) Member(id disk.ID) (Member, bool) {
	if i := v.Index(id); i >= 0 {
		return v.Members[i], true
	}
	return Member{}, false
}

// Online reports whether a disk can be used now.
func (v *View) Online(id disk.ID) bool {
	i := v.Index(id)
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
		return m.ID.String() == name || (m.Path == name || m.Online() && diskpath.Same(m.Path, name)) && !v.Superseded(m)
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

// Needs reports whether some stripe might be short of chunks without a disk, were all
// those that are stalled to go too.
func (v *View) Needs(id disk.ID) bool {
	answers := func(m Member) bool { return m.ID != id && m.InService() && !m.Disk.Stalled() }
	silent := v.Count(func(m Member) bool { return m.Role != metadata.RoleSpare && !answers(m) })
	m, _ := v.Member(id)
	return m.InService() && (v.Count(answers) < v.Code.K || silent > v.Code.N-v.Code.K)
}
