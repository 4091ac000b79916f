package sim

import (
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// maxDisks keeps mounts quick.
const maxDisks = 12

func (s *story) command() {
	status := s.lookAtDisks()
	s.choose(
		choice{3, s.add},
		choice{3, func() { s.removeDisk(status) }},
		choice{3, s.replace},
		choice{3, func() { s.reshape(status) }},
		choice{2, s.offline},
		choice{2, s.steerScrub},
	)
	s.lookAtDisks()
}

// commanded accounts for a command. Any may be refused, as when a disk that it
// needs is away; what matters is that the promises hold either way.
func (s *story) commanded(what string, err error) (accepted bool) {
	s.trace.add("COMMAND %s: %v", what, err)
	s.stopIfCrashed()
	if err == nil {
		s.counts.Commands++
		s.disks.rivalled = true
	}
	return err == nil
}

// working returns the disks that hold shards and are meant to stay.
func working(status report.Status) (paths []string) {
	for _, d := range status.Disks {
		if d.State != report.DiskSpare && d.State != report.DiskDraining {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

func (s *story) add() {
	if len(s.disks.members) < maxDisks {
		path, spare := s.newDisk(), s.oneIn(3)
		s.commanded(fmt.Sprintf("add %s, spare %v", path, spare), s.volume.Add([]string{path}, spare))
	}
}

func (s *story) removeDisk(status report.Status) {
	path := pick(s, s.disks.members...)
	stay := slices.DeleteFunc(working(status), func(p string) bool { return p == path })
	accepted := s.commanded("remove "+path, s.volume.Remove(path))
	s.expect(!accepted || len(stay) >= status.Code.N || len(working(status)) < len(status.Disks),
		"%s was removed although only %v are left for a code of %d", path, stay, status.Code.N)
}

func (s *story) shrink() {
	s.removeDisk(s.lookAtDisks())
	s.lookAtDisks()
	s.wait()
}

func (s *story) replace() {
	if len(s.disks.members) < maxDisks {
		old, path := pick(s, s.disks.members...), s.newDisk()
		s.commanded(fmt.Sprintf("replace %s with %s", old, path), s.volume.Replace(old, path))
	}
}

func (s *story) reshape(status report.Status) {
	to := pick(s, shapes...)
	if to.data+to.parity > len(working(status)) || to.parity < len(s.disks.hurt) || to.wide() && s.options.SubChunkBytes > disk.BlockBytes {
		return
	}
	s.disks.parity = min(s.disks.parity, to.parity)
	s.commanded(fmt.Sprint("reshape to ", to), s.volume.Reshape(to.data, to.parity, 0, to.family))
}

func (s *story) offline() {
	if path, injury := s.victim(); injury != nil {
		s.commanded("offline "+path, s.volume.Offline(path))
	}
}

func (s *story) steerScrub() {
	s.choose(
		choice{3, func() { s.commanded("start a scrub", s.volume.StartScrub(0)) }},
		choice{1, func() { s.commanded("pause the scrub", s.volume.PauseScrub()) }},
		choice{1, func() { s.commanded("cancel the scrub", s.volume.CancelScrub()) }},
	)
}
