package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/volume"
)

// shape is a code that a story may format with or reshape to.
type shape struct {
	data, parity int
	family       codec.Family
}

var shapes = []shape{
	{1, 1, codec.RS}, {2, 1, codec.RS}, {3, 2, codec.RS},
	{2, 2, codec.IA}, {3, 2, codec.IA}, {3, 3, codec.IA}, {2, 3, codec.IA},
	{2, 2, codec.Clay}, {4, 2, codec.Clay},
	{7, 3, codec.RS}, {4, 4, codec.IA}, {6, 2, codec.Clay},
}

// wide codes get the smallest sub-chunks, or their stripes would dwarf the files.
func (c shape) wide() bool { return c.data+c.parity > 6 }

func (s *story) format(features disk.Features) {
	code := pick(s, shapes...)
	if code.wide() {
		code = pick(s, shapes...) // they are slow, so they get a smaller share
	}
	for code.wide() && s.peer != nil {
		code = pick(s, shapes...)
	}
	s.disks = newLedger(code.parity, s.rng.IntN(len(disk.LabelFiles)))
	s.chooseSite()
	s.makeStranger()
	s.world.SkipSyncs(s.config.SkipSync)
	width := code.data + code.parity
	for range min(width+pick(s, 0, 0, 0, 1, 2, width), maxDisks) {
		s.disks.members = append(s.disks.members, s.newDisk())
	}
	s.options = volume.Options{
		Open: s.open, Manual: true, Minimize: pick(s, "reads", "traffic"),
		// No check may hang on the speed of the machine, so every timer is either
		// due at once or never.
		Deadline: waitLimit, SpareAfter: pick(s, time.Nanosecond, time.Hour), ScrubEvery: -1,
		ShardBytes:    pick[int64](s, 64, 128, 512) << 10,
		SubChunkBytes: pick[int64](s, 4, 8, 32) << 10,
		JournalBytes:  pick[int64](s, 16, 16, 64, 64, 64, 256, 256, 1024) << 10,
		Notify:        s.notice,
	}
	if code.wide() {
		s.options.SubChunkBytes = disk.BlockBytes
	} else if s.options.ShardBytes == 512<<10 && s.oneIn(2) {
		// Commits cut such stripes short, as they do real ones.
		s.options.SubChunkBytes = 256 << 10
	}
	if strings.HasPrefix(s.config.Plot, "full") || s.config.Plot == "brim" {
		s.options.JournalBytes = minRealJournal
	}
	s.keepIndex()
	s.trace.add("format %v on %v", code, s.disks.members)
	o := volume.FormatOptions{Disks: s.disks.members, Open: s.world.Open, Data: code.data, Parity: code.parity, Family: code.family}
	old := s.config.Seed%3 == 1 && features&disk.Encryption == 0
	if features&disk.Compression != 0 {
		if !old && !s.oneIn(4) {
			o.Compression = pick(s, levels[1:]...)
		}
		s.levels = []settings.Level{o.Compression}
	}
	if features&disk.Encryption != 0 {
		o.Secret, o.Cost = s.newSecret(), tinyCost
		s.options.Unlocking = volume.Unlocking{Secret: o.Secret, Cost: tinyCost, Witness: s.nonces.see}
		s.keys = []key{{secret: o.Secret, fate: added}}
	}
	s.trace.add("compression %v, encrypted %v", s.levels, o.Secret != nil)
	_, err := volume.Format(o)
	s.must("format", err)
	if old {
		s.trace.add("the labels are of format 1")
		for _, path := range s.disks.members {
			s.world.LowerLabel(path)
		}
	}
	s.model.states = []state{emptyState()}
	if s.oneIn(2) {
		s.attempt(s.crashNow)
	} else {
		s.mount()
	}
}

func (s *story) notice(kind report.EventKind, path, message string) {
	s.trace.add("    %s %s: %s", kind, path, message)
	if kind == report.EventDiskMissing {
		s.absences.Add(1)
	}
	// A crash can tear one copy of a label, or leave checksums of stripes that were
	// never recorded in the head of a shard. Nothing relies on either.
	if kind == report.EventHealed && (strings.Contains(message, "label") || strings.Contains(message, "head of shard")) {
		s.disks.excused.add(path, 1)
	}
}

// mount opens the volume. What it shows may not be taken back by a later crash.
func (s *story) mount() {
	options := s.options
	options.Disks = s.mountPaths()
	s.trace.add("mount %v", options.Disks)
	v, err := s.openVolume(options)
	if err == nil {
		s.volume, s.id = v, v.ID()
	}
	s.must("mount", err)
	seen := s.compare(v, "the mount")
	s.model.restart(seen, len(s.disks.hurt) == 0)
	s.disks.draining = nil
	s.checkNoAlarm(s.lookAtDisks())
	s.checkLevel()
	s.checkKeys()
}

// openVolume does as a user would who is told to leave out someone else's directory.
// Its path was a member's, which left the volume just before a crash.
func (s *story) openVolume(options volume.Options) (*volume.Volume, error) {
	for {
		v, err := volume.Open(options)
		refused := slices.IndexFunc(options.Disks, func(path string) bool {
			return err != nil && len(s.disks.strangers[path]) > 0 && strings.HasPrefix(err.Error(), path+" is not a disk of this volume")
		})
		if refused < 0 {
			return v, err
		}
		options.Disks = slices.Delete(options.Disks, refused, refused+1)
	}
}

func (s *story) mountPaths() []string {
	paths := slices.Clone(s.disks.members)
	s.rng.Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	return paths
}

func (s *story) compare(v *volume.Volume, what string) state {
	seen, err := observe(v.Tree(), readContent)
	s.expect(err == nil, "promise 1: %s cannot read everything: %v", what, err)
	if !s.model.allows(seen) {
		s.violated("promises 1 and 2: %s shows none of the %d states since the last sync. Against that one, %s. Against the last, %s",
			what, len(s.model.states), seen.differs(s.model.states[0].closed()), seen.differs(s.model.now().closed()))
	}
	err = v.Tree().CheckBacklinks()
	s.expect(err == nil, "promise 5: %s could not name every file: %v", what, err)
	return seen
}

// arm sets a crash for some disk call to come.
func (s *story) arm() { s.armAt(1+s.rng.IntN(pick(s, 10, 40, 150, 400)), !s.oneIn(4)) }

func (s *story) armAt(calls int, cutting bool) {
	s.disarm()
	if s.cutting = cutting; cutting {
		s.world.PowerCutAt(calls)
	} else {
		s.world.KillAt(calls)
	}
}

// armOn sets a crash between a write to some kind of file and its sync. Counting
// all calls would seldom hit the kinds that are seldom written.
func (s *story) armOn(prefix string, writes int, cutting bool) {
	s.disarm()
	if s.cutting = cutting; cutting {
		s.ambush.setOn(prefix, writes, s.world.PowerCut)
	} else {
		s.ambush.setOn(prefix, writes, s.world.Kill)
	}
}

func (s *story) disarm() {
	s.world.PowerCutAt(0)
	s.ambush.set(0, nil)
	s.stopIfCrashed()
}

func (s *story) crashNow() {
	s.stopIfCrashed()
	s.cutting = true
	s.world.PowerCut()
}

// abandon frees the memory of a volume whose disks are all dead.
func (s *story) abandon() {
	if s.volume != nil {
		_ = s.volume.Close()
		s.volume = nil
	}
}

func (s *story) recover() {
	if s.cutting {
		s.trace.add("POWER CUT")
		s.counts.PowerCuts++
	} else {
		s.trace.add("KILL")
		s.counts.Kills++
	}
	s.abandon()
	s.ambush.set(0, nil)
	s.restoreIndex()
	s.world.Restart()
	s.restart()
}

// remount unmounts cleanly, which must make everything durable.
func (s *story) remount() {
	s.lookAtDisks()
	s.trace.add("unmount")
	err := s.volume.Close()
	s.volume = nil
	s.must("unmount", err)
	s.model.acknowledge(s.model.version())
	s.disarm()
	if s.oneIn(2) {
		s.crashNow()
	}
	s.stopIfCrashed()
	s.restart()
}

// restart lets disks come and go while the volume is down, and mounts it.
func (s *story) restart() {
	if s.ordeal != nil {
		s.mountWhatIsAtHand()
		return
	}
	s.checkLabels()
	s.probe()
	s.probeKeys()
	if s.config.Plot != "" || s.oneIn(2) {
		s.probeOneDisk()
	}
	if s.scene.whileDown != nil {
		s.scene.whileDown()
		s.mount()
		return
	}
	for s.oneIn(4) {
		s.choose(choice{1, s.hurtDisk}, choice{1, s.mendDisk})
	}
	if !s.ending && s.oneIn(2) {
		s.arm()
	}
	s.mount()
}
