package sim

import (
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/volume"
)

// peek mounts without harming the story: read-only, with no index, and with some
// disks hidden.
func (s *story) peek(hidden func(path string) bool, look func(*volume.Volume)) {
	err := s.peekWith(s.hiding(hidden), look)
	s.expect(err == nil, "promise 1: the probe cannot mount: %v", err)
}

func (s *story) hiding(hidden func(path string) bool) volume.Options {
	options := s.readOnly(s.mountPaths())
	options.Open = func(path string, create bool) (disk.Backend, error) {
		if hidden(path) {
			return nil, fmt.Errorf("%s: %w", path, disk.ErrGone)
		}
		return s.world.Open(path, create)
	}
	return options
}

// readOnly returns the options with which status looks at disks.
func (s *story) readOnly(paths []string) volume.Options {
	options := s.options
	options.Disks, options.Open, options.ReadOnly, options.NoLock = slices.Clone(paths), s.world.Open, true, true
	options.StateDir, options.Notify = nil, nil
	return options
}

func (s *story) peekWith(options volume.Options, look func(*volume.Volume)) error {
	before := s.world.Mutations()
	v, err := s.openVolume(options)
	if err != nil {
		return err
	}
	defer func() { _ = v.Close() }()
	look(v)
	s.must("closing the probe", v.Close())
	s.expect(s.world.Mutations() == before, "a read-only mount wrote to the disks")
	return nil
}

// probe spends the rest of the budget: it hides as many more disks as may be lost.
func (s *story) probe() {
	s.peek(s.spendBudget(), func(v *volume.Volume) { s.compare(v, "the probe") })
}

func (s *story) spendBudget() (isHidden func(path string) bool) {
	whole := slices.DeleteFunc(s.mountPaths(), s.disks.isHurt)
	hidden, hideHurt := whole[:min(len(whole), s.disks.budget())], s.oneIn(2)
	s.trace.add("probe without %v; without the hurt ones too: %v", hidden, hideHurt)
	return func(path string) bool { return slices.Contains(hidden, path) || hideHurt && s.disks.isHurt(path) }
}

// probeOneDisk checks a copy of the metadata that no other copy can cover for.
func (s *story) probeOneDisk() {
	only := pick(s, s.disks.members...)
	if s.disks.isHurt(only) || slices.Contains(s.disks.draining, only) {
		return
	}
	s.trace.add("probe %s alone", only)
	s.peek(func(path string) bool { return path != only }, func(v *volume.Volume) {
		seen, err := observe(v.Tree(), assumeZeros)
		s.expect(err == nil, "promise 1: %s alone cannot list the files: %v", only, err)
		s.expect(s.model.zeroed().allows(seen), "promise 1: %s alone lists none of the states since the last sync", only)
	})
}

// checkLabels demands that no crash tears both copies. A mount would hide that, by
// knowing the disk from its shards.
func (s *story) checkLabels() {
	for _, path := range s.disks.members {
		if s.disks.isHurt(path) || s.disks.scarred[path] || slices.Contains(s.disks.draining, path) {
			continue
		}
		var p disk.Probe
		for i, name := range disk.LabelFiles {
			p.Labels[i] = s.world.ReadFile(path, name)
		}
		_, _, err := p.Label()
		s.expect(err == nil, "nothing was done to %s, yet %v", path, err)
	}
}
