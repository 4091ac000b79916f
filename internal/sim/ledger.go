package sim

import (
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// injury is what has been done to a disk since the volume was last healthy.
type injury struct {
	// away means that the drive is unplugged, and can be brought back.
	away bool
	full bool
	// silent means damage that only a scrub is sure to find.
	silent bool
	// unswept means that files are gone, which shows once the disk is listed.
	unswept bool
	// erratic means that calls may fail, or that harm is still to strike.
	erratic bool
	// incurable means that the operator cannot mend the disk.
	incurable bool
}

// ledger keeps the story within what the code can survive. A disk that is hurt in
// any way counts as lost until the volume has next been shown healthy.
type ledger struct {
	// members are the paths of the disks, as the volume last gave them.
	members []string
	// draining are those that were leaving then.
	draining []string
	// parity is the least of the codes that segments may still have.
	parity int
	hurt   map[string]*injury
	// crowded means that another program has left little room on any disk. That
	// costs none of the budget.
	crowded bool
	// scarred holds the disks whose files were ever damaged. A scrub leaves dead
	// parts of the journal as they are, so those may be blamed much later.
	scarred map[string]bool
	// excused is how many errors each other disk has reason to show.
	excused tally
	// keptLabel is the copy of the label that is never damaged.
	keptLabel int
	// strangers holds the files of directories that msrfs must leave alone.
	strangers map[string][]disk.Entry
	// shards holds a sum of each shard when it was first seen complete.
	shards map[shardKey]shardSum
	// photographed holds the disks of which an old copy is kept.
	photographed map[string]bool
	// rivalled means that disks may have left since a file last changed, and bereaved that
	// a fault may have taken them. Such a volume destroys nothing.
	rivalled, bereaved bool
	// salvaged means that records were given up once. The lack of a record then proves
	// nothing about an older shard, so one whose deletion a crash undoes is set aside.
	salvaged bool
	// problems are those that status listed when the volume was last healthy.
	problems []string
}

func newLedger(parity, keptLabel int) *ledger {
	return &ledger{
		excused: tally{counts: map[string]uint64{}},
		parity:  parity, keptLabel: keptLabel, hurt: map[string]*injury{}, scarred: map[string]bool{},
		strangers: map[string][]disk.Entry{}, shards: map[shardKey]shardSum{}, photographed: map[string]bool{},
	}
}

// tally counts by path, and is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[string]uint64
}

// add returns the new count.
func (t *tally) add(path string, n uint64) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[path] += n
	return t.counts[path]
}

func errorsOf(d report.Disk) uint64 { return d.ChecksumErrors + d.ReadErrors + d.WriteErrors }

// closeBooks starts afresh, on a volume that is healthy.
func (l *ledger) closeBooks(status report.Status) {
	for _, d := range status.Disks {
		l.excused.add(d.Path, max(errorsOf(d), l.excused.add(d.Path, 0))-l.excused.add(d.Path, 0))
	}
	l.parity = status.Code.N - status.Code.K
	l.problems = status.Problems
	clear(l.hurt)
}

func (l *ledger) budget() int { return l.parity - len(l.hurt) }

func (l *ledger) isHurt(path string) bool { return l.hurt[path] != nil }

func (l *ledger) hurtPaths() []string { return slices.Sorted(maps.Keys(l.hurt)) }

func (l *ledger) any(is func(*injury) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(l.hurt)), is)
}

// cramped reports whether the volume has an excuse to be out of space.
func (l *ledger) cramped() bool {
	return l.crowded || l.any(func(i *injury) bool { return i.full })
}

// lookAtDisks learns the members, and checks that no innocent one is blamed. A
// checksum error there would be something that was relied on before it was synced.
func (s *story) lookAtDisks() report.Status {
	status := s.volume.Status()
	s.stopIfCrashed()
	leavers := s.disks.draining
	s.disks.members, s.disks.draining = nil, nil
	for _, d := range status.Disks {
		if d.State == report.DiskDraining {
			s.disks.draining = append(s.disks.draining, d.Path)
		}
		if !slices.Contains(s.disks.members, d.Path) {
			s.disks.members = append(s.disks.members, d.Path)
		}
	}
	if s.ordeal != nil {
		return status
	}
	// A crash can end the action at any check, so these wait until the lists are whole.
	for _, d := range status.Disks {
		present := d.State != report.DiskFaulted && d.State != report.DiskMissing
		blameless := s.disks.scarred[d.Path] || errorsOf(d) <= s.disks.excused.add(d.Path, 0)
		s.expect(present && blameless || s.disks.isHurt(d.Path), "nothing was done to this disk: %+v", d)
	}
	// A disk that has left is its owner's again, and must be empty and stay so. It keeps
	// shards only if faults have left doubt that they are spare.
	doubt := len(s.disks.hurt) > 0 || s.disks.bereaved || s.disks.salvaged || slices.ContainsFunc(s.disks.problems, mentionsShards)
	for _, path := range leavers {
		if !slices.Contains(s.disks.members, path) && !s.disks.isHurt(path) && (!doubt || len(s.shardsOn(path)) == 0) {
			s.disks.strangers[path] = nil
		}
	}
	s.expect(status.DamagedCount == 0, "promise 5: within the budget, status names %q as damaged", status.DamagedFiles)
	return status
}

// victim books a disk that is plugged in and can be hurt within the budget. It returns
// a nil injury if it draws another.
func (s *story) victim() (string, *injury) {
	path := pick(s, s.disks.members...)
	if hurt := s.disks.hurt[path]; hurt == nil && s.disks.budget() <= 0 || hurt != nil && hurt.away {
		return "", nil
	}
	return path, s.book(path)
}

func (s *story) book(path string) *injury {
	if !s.disks.isHurt(path) {
		s.disks.hurt[path], s.disks.rivalled, s.disks.bereaved = &injury{}, true, true
	}
	return s.disks.hurt[path]
}
