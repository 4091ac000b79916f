package journal

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
)

var leftDisks, rightDisks = []int{0, 1, 2}, []int{3, 4, 5}

func (r *rig) appendQuiet(changes ...Change) error {
	taken, err := r.journal.AppendQuiet(changes, testQuorum)
	if taken {
		_ = r.records.apply(changes)
	}
	return err
}

// fillQuietly is fill with records that change no file.
func (r *rig) fillQuietly(n int) {
	r.Helper()
	for range n {
		r.must(r.appendQuiet(set("quiet", fmt.Sprint(r.journal.Head().hash, strings.Repeat("v", 100)))))
		r.must(r.checkpoint())
	}
}

// files is the records that were not written quietly.
func (r records) files() records {
	files := maps.Clone(r)
	delete(files, "quiet")
	return files
}

// join mounts all the disks as a volume does, keeping the side of one, or of none with -1.
func (r *rig) join(keep int) error {
	r.unmount()
	if r.world.Down() {
		r.world.Restart()
	}
	j, err := Open(Options{Volume: testVolume, Disks: r.opened(allDisks), Keep: disk.ID(keep + 1), Serial: true, LogBytes: r.logBytes})
	if err != nil {
		return err
	}
	r.journal = j
	err = errors.Join(j.Restore(j.Head(), func() Apply {
		r.records = records{}
		return r.records.apply
	}), j.GiveUpOthers())
	for _, i := range allDisks {
		err = errors.Join(err, j.Attach(r.disks[i]))
	}
	return err
}

func TestACrashWhileSidesAreJoinedLosesNothing(t *testing.T) {
	loud, quiet := (*rig).fill, (*rig).fillQuietly
	for name, c := range map[string]struct {
		left, right         func(*rig, int)
		lefts, rights, keep int
	}{
		"a longer quiet side yields":  {loud, quiet, 3, 25, -1},
		"a shorter quiet side yields": {loud, quiet, 25, 3, -1},
		"both sides are quiet":        {quiet, quiet, 25, 3, -1},
		"a longer side is given up":   {loud, loud, 3, 25, 1},
		"a shorter side is given up":  {loud, loud, 25, 3, 1},
	} {
		t.Run(name, func(t *testing.T) {
			for at, crashed := 1, true; crashed; at += 7 {
				r := newRig(t, uint64(at), 2048)
				r.mount(leftDisks...)
				c.left(r, c.lefts)
				want := r.records.files()
				r.mount(rightDisks...)
				c.right(r, c.rights)
				r.world.PowerCutAt(at)
				err := r.join(c.keep)
				if crashed = r.world.Down(); !crashed {
					r.must(err)
				}
				r.world.PowerCutAt(0)
				if err := r.join(c.keep); err != nil || !maps.Equal(r.records.files(), want) {
					t.Fatalf("after a crash at call %d: %v", at, err)
				}
				r.eachAloneHas(r.records, allDisks...)
			}
		})
	}
}

func TestAHintThatIsAheadOnlyByQuietRecordsMakesNothingStale(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(allDisks...)
	r.fill(3)
	r.mount(leftDisks...)
	r.fillQuietly(5)
	r.hint = r.journal.Head()
	r.mount(rightDisks...)
	r.must(r.journal.Attach(r.open(0)))
	r.eachAloneHas(r.records, 0)
}

func TestAChangeThatACrashLeftAndAMountShowedDoesNotYield(t *testing.T) {
	r := newRig(t, 1, 4096)
	r.mount(allDisks...)
	r.fill(3)
	r.leaveLooseRecord()
	r.mount(leftDisks...)
	r.must(r.appendQuiet())
	r.mount(rightDisks...)
	r.fillQuietly(10)
	if r.mount(allDisks...); r.records["loose"] != "1" {
		t.Fatal("the change was taken back")
	}
}

func TestASideWhoseJournalIsCutDoesNotPassForQuiet(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(leftDisks...)
	r.fill(3)
	r.mount(rightDisks...)
	r.fillQuietly(3)
	quiet := r.journal.Head()
	r.fill(3)
	for _, i := range rightDisks {
		r.flip(i, logName(quiet.generation), quiet.end+headerBytes+1)
	}
	before := r.world.Mutations()
	if err := r.load(allDisks...); !errors.Is(err, ErrDiverged) || r.world.Mutations() != before {
		t.Fatalf("opening both sides: %v", err)
	}
	r.mount(leftDisks...)
	if err := r.journal.Attach(r.open(3)); !errors.Is(err, ErrDiverged) {
		t.Fatalf("attaching the damaged side: %v", err)
	}
}

// sidesRun mounts random sets of disks, and knows which changes each disk holds.
type sidesRun struct {
	*rig
	random *rand.Rand
	held   [testDisks]records
}

func TestSidesAreSplitExactlyWhenEachHasAChangeThatTheOtherLacks(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			s := sidesRun{rig: newRig(t, seed, 2048), random: rand.New(rand.NewPCG(seed, 1))}
			for i := range s.held {
				s.held[i] = records{"first": "record"}
			}
			for range 25 {
				s.round()
			}
		})
	}
}

func (r records) includes(o records) bool {
	return !slices.ContainsFunc(slices.Collect(maps.Keys(o)), func(key string) bool { return r[key] != o[key] })
}

// newest returns the disk that holds the changes of all the others, or -1.
func (s *sidesRun) newest(disks []int) int {
	for _, i := range disks {
		if !slices.ContainsFunc(disks, func(o int) bool { return !s.held[i].includes(s.held[o]) }) {
			return i
		}
	}
	return -1
}

func (s *sidesRun) round() {
	present := s.random.Perm(testDisks)[:testQuorum+s.random.IntN(4)*s.random.IntN(2)]
	newest, err := s.newest(present), s.load(present...)
	if refused := errors.Is(err, ErrDiverged); refused != (newest < 0) {
		s.Fatalf("opening %v, of which %d is newest: %v", present, newest, err)
	} else if refused {
		s.reunite()
		return
	}
	if s.must(err); !maps.Equal(s.records.files(), s.held[newest]) {
		s.Fatalf("%v show %v, and disk %d holds %v", present, s.records.files(), newest, s.held[newest])
	}
	for _, i := range present {
		s.must(s.journal.Attach(s.disks[i]))
	}
	for range s.random.IntN(12) {
		s.noteHeld()
		s.step()
	}
	s.noteHeld()
}

// reunite keeps one of the sides that all the disks form.
func (s *sidesRun) reunite() {
	split, _ := errors.AsType[*SplitError](s.join(-1))
	if split == nil || len(split.Sides) < 2 {
		s.Fatalf("all the disks form the sides %v", split)
	}
	keep := int(split.Sides[s.random.IntN(len(split.Sides))].ID) - 1
	if s.must(s.join(keep)); !maps.Equal(s.records.files(), s.held[keep]) {
		s.Fatalf("keeping disk %d gave %v, and it holds %v", keep, s.records.files(), s.held[keep])
	}
	s.noteHeld()
}

func (s *sidesRun) noteHeld() {
	for _, m := range s.journal.attached() {
		s.held[m.disk.ID()-1] = s.records.files()
	}
}

func (s *sidesRun) step() {
	i, spare := s.random.IntN(testDisks), len(s.journal.attached()) > testQuorum
	attached := s.journal.Attached(disk.ID(i + 1))
	switch n := s.random.IntN(10); {
	case n == 0 && spare:
		s.journal.Detach(disk.ID(i + 1))
		return
	case n == 1 && spare && attached:
		s.world.FailWrites(pathOf(i), 1)
		defer s.world.Mend(pathOf(i))
	case n == 2 && !attached:
		if err := s.journal.Attach(s.open(i)); (err == nil) != s.records.includes(s.held[i]) {
			s.Fatalf("attaching a disk with %v to %v: %v", s.held[i], s.records.files(), err)
		}
		return
	}
	if s.random.IntN(8) > 0 {
		s.fillQuietly(1)
	} else {
		s.must(s.append(set(fmt.Sprint(s.random.Uint32()), "1")))
	}
}
