package seek

import (
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/warn"
	"github.com/msrfs/msrfs/metadata"
)

// Outwait acts on a disk that has been absent past the grace period: a spare takes
// over, or else its shards may be rebuilt in the free space of the others.
func (k *Seeker) Outwait(id disk.ID) {
	m, ok := k.table.View().Member(id)
	if !ok || m.Disk != nil {
		return
	}
	// After an outage of many disks, the first to be back do not give up on the rest.
	if k.table.Writable() != nil {
		m.Watch.BlockedAt = time.Now()
		return
	}
	if time.Since(m.Since) < k.options.SpareAfter || k.table.MayWake(m) || time.Since(m.Watch.BlockedAt) < min(k.options.SpareAfter, k.options.Patience) {
		return
	}
	if !m.Overdue {
		k.table.Alter(id, func(m *members.Member) { m.Overdue = m.Disk == nil })
	}
	isSpare := func(m members.Member) bool { return m.Online() && m.Role == metadata.RoleSpare }
	if m.Role != metadata.RoleActive || k.table.View().Count(isSpare) == 0 {
		return
	}
	k.roster.Lock()
	defer k.roster.Unlock()
	v := k.table.View()
	if m, _ = v.Member(id); v.Count(isSpare) > 0 && m.Disk == nil && m.Role == metadata.RoleActive && !k.table.Stopped() {
		spare := warn.BestSpare(v, v.Those(isSpare))
		k.intake.Announce(spare.Path, "the spare takes over from "+m.Path, warn.Sharing(v, spare, m.ID))
		_ = k.intake.Succeed(m, spare.ID) // the next Save tries again
	}
}
