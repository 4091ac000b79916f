package pool

import (
	"cmp"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/metadata"
)

// outwait acts on a disk that has been absent past the grace period: a spare takes
// over, or else its shards may be rebuilt in the free space of the others.
func (p *Pool) outwait(id disk.ID) {
	m, ok := p.View().Member(id)
	if !ok || m.Disk != nil {
		return
	}
	// After an outage of many disks, the first to be back do not give up on the rest.
	if p.Writable() != nil {
		m.watch.blockedAt = time.Now()
		return
	}
	if time.Since(m.since) < p.options.SpareAfter || p.mayWake(m) || time.Since(m.watch.blockedAt) < min(p.options.SpareAfter, p.options.Patience) {
		return
	}
	if !m.Overdue {
		p.alter(id, func(m *Member) { m.Overdue = m.Disk == nil })
	}
	isSpare := func(m Member) bool { return m.Online() && m.Role == metadata.RoleSpare }
	if m.Role != metadata.RoleActive || p.View().Count(isSpare) == 0 {
		return
	}
	p.roster.Lock()
	defer p.roster.Unlock()
	v := p.View()
	if m, _ = v.Member(id); v.Count(isSpare) > 0 && m.Disk == nil && m.Role == metadata.RoleActive && !p.closed.Load() {
		spare := v.bestSpare(v.Those(isSpare))
		p.announce(spare.Path, "the spare takes over from "+m.Path, v.sharing(spare, m.ID))
		_ = p.succeed(m, spare.ID) // the next Save tries again
	}
}

// bestSpare prefers a drive of its own, then a host of its own, then free space.
func (v *View) bestSpare(spares []Member) Member {
	mates := func(spare Member, share func(a, b disk.Probe) bool) int {
		return v.Count(func(m Member) bool { return m.Holds() && share(m.Probe, spare.Probe) })
	}
	return slices.MinFunc(spares, func(a, b Member) int {
		return cmp.Or(mates(a, shareDrive)-mates(b, shareDrive), mates(a, shareHost)-mates(b, shareHost), cmp.Compare(b.Probe.FreeBytes, a.Probe.FreeBytes))
	})
}
