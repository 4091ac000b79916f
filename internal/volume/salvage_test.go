package volume

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

func (r *rig) tryDamaged(readOnly, salvage bool, state string) error {
	o := Options{
		Disks: r.paths, Open: r.world.Open, Manual: true, Deadline: time.Minute, ReadOnly: readOnly, Salvage: salvage,
		ShardBytes: 256 << 10, SubChunkBytes: 8 << 10,
	}
	if state != "" {
		o.StateDir = func(disk.VolumeID) (string, error) { return state, nil }
	}
	v, err := Open(o)
	if err == nil {
		r.Volume = v
		r.Cleanup(func() { _ = v.Close() })
	}
	return err
}

// scramble changes two bytes of a file on every disk, which no search puts right.
func (r *rig) scramble(name string, off int) {
	for _, disk := range r.paths {
		r.world.FlipBit(disk, name, int64(off)*8)
		r.world.FlipBit(disk, name, int64(off)*8+9)
	}
}

// scrambleAt does that wherever the journal first has a text.
func (r *rig) scrambleAt(text string) {
	for _, f := range r.world.Files(r.paths[0]) {
		if i := bytes.Index(r.world.ReadFile(r.paths[0], f.Name), []byte(text)); i >= 0 && path.Dir(f.Name) == journal.Dir {
			r.scramble(f.Name, i)
		}
	}
}

// readAll returns every file by its path, with nil for one that cannot be read.
func (r *rig) readAll(dir tree.Ino, prefix string, into map[string][]byte) map[string][]byte {
	entries, err := r.Tree().ReadDir(dir, 2, 10000, true)
	r.check(err)
	for _, e := range entries {
		if e.Type == syscall.S_IFDIR {
			r.readAll(e.Ino, prefix+e.Name+"/", into)
			continue
		}
		into[prefix+e.Name] = make([]byte, e.Attr.Size)
		if _, err := r.Tree().Read(e.Ino, into[prefix+e.Name], 0); err != nil {
			into[prefix+e.Name] = nil
		}
	}
	return into
}

func (r *rig) removeAll(dir tree.Ino) {
	entries, err := r.Tree().ReadDir(dir, 2, 10000, false)
	r.check(err)
	for _, e := range entries {
		if e.Type == syscall.S_IFDIR {
			r.removeAll(e.Ino)
			r.check(r.Tree().Rmdir(dir, e.Name))
		} else {
			r.check(r.Tree().Unlink(dir, e.Name))
		}
	}
}

// salvageKeepsAll opens a damaged volume in each way, and returns the files that are left.
func (r *rig) salvageKeepsAll() map[string][]byte {
	r.Helper()
	before, shards := r.world.Mutations(), r.shardSizes(r.paths...)
	if refusal, ok := errors.AsType[*report.Refusal](r.tryDamaged(false, false, "")); !ok || refusal.Gravity != report.Lost {
		r.Fatalf("the refusal is %v", refusal)
	}
	r.check(r.tryDamaged(true, false, ""))
	left := r.readAll(tree.Root, "", map[string][]byte{})
	if s := r.Status(); s.State != report.Damaged {
		r.Fatalf("read-only, the status is %+v", s)
	}
	if r.check(r.Close()); r.world.Mutations() != before {
		r.Fatal("the disks were written to")
	}
	for _, salvage := range []bool{true, false} {
		r.check(r.tryDamaged(false, salvage, ""))
		r.check(errors.Join(r.Wait(r.Context()), r.StartScrub(0), r.Wait(r.Context())))
		if got := r.readAll(tree.Root, "", map[string][]byte{}); !maps.EqualFunc(got, left, bytes.Equal) {
			r.Fatalf("the files are %v, and were %v", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(left)))
		}
		for name, data := range left {
			if s := r.Status(); data == nil && !slices.Contains(s.DamagedFiles, "/"+name) && !slices.Contains(s.DamagedFiles, name) {
				r.Fatalf("%s cannot be read, and is not among %v", name, s.DamagedFiles)
			}
		}
		r.check(r.Close())
	}
	total := func(sizes map[string]int64) (n int64) {
		for _, size := range sizes {
			n += size
		}
		return n
	}
	var kept int64
	for _, disk := range r.paths {
		for _, f := range r.world.Files(disk) {
			if path.Dir(f.Name) != journal.Dir && path.Dir(f.Name) != "." {
				kept += f.Size
			}
		}
	}
	if kept < total(shards) {
		r.Fatalf("%d bytes of shards are left of %d", kept, total(shards))
	}
	r.check(r.tryDamaged(false, false, ""))
	return left
}

// emptyAndReuse demands that deleting everything leads back to health.
func (r *rig) emptyAndReuse() {
	r.Helper()
	r.removeAll(tree.Root)
	clear(r.files)
	r.append("new", 100<<10)
	r.check(errors.Join(r.Sync(), r.StartScrub(0)))
	r.waitFor(report.Healthy)
	if n, err := r.Tree().Count(); n != 2 || err != nil {
		r.Fatalf("%d inodes are counted, error %v", n, err)
	}
}

func TestALostCommitCostsOnlyTheFilesThatItChanged(t *testing.T) {
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r, random := newRig(t, 3, 2, 1, 64<<20), rand.New(rand.NewPCG(seed, 0))
			const commits = 12
			victim, touched := 1+random.IntN(commits-1), map[string]bool{}
			dirs := []tree.Ino{tree.Root}
			for i := range commits {
				for range 3 {
					name := fmt.Sprint("file", random.IntN(10))
					switch _, exists := r.files[name]; {
					case exists && random.IntN(5) == 0:
						r.remove(name)
					case exists && random.IntN(3) == 0:
						at := random.IntN(len(r.files[name]))
						r.files[name][at]++
						_, err := r.Tree().Write(r.ino(name), r.files[name][at:at+1], int64(at), 0)
						r.check(err)
					default:
						r.append(name, 1+random.IntN(1+random.IntN(2)*60000))
					}
					touched[name] = touched[name] || i == victim
				}
				marker, err := r.Tree().Create(dirs[random.IntN(len(dirs))], fmt.Sprint("commit", i, "."), tree.Node{Mode: syscall.S_IFDIR})
				r.check(errors.Join(err, r.Sync()))
				dirs = append(dirs, marker.Ino)
			}
			r.check(r.Close())
			r.scrambleAt(fmt.Sprint("commit", victim, "."))
			left := r.salvageKeepsAll()
			for name, want := range r.files {
				if !touched[name] && !bytes.Equal(left[name], want) {
					t.Errorf("%s has %d bytes, which are not its %d", name, len(left[name]), len(want))
				}
			}
			if ino := r.ino("later"); ino <= slices.Max(dirs) {
				t.Errorf("inode %d was used before", ino)
			}
			r.emptyAndReuse()
		})
	}
}

func TestAFileWhoseNameIsLostIsInLostAndFound(t *testing.T) {
	r := newRig(t, 2, 1, 1, 64<<20)
	for _, name := range []string{"its-name", "its-name", "other"} {
		r.append(name, 50<<10)
		r.check(r.Sync())
	}
	shelter := fmt.Sprint("lost+found/#", r.ino("its-name"))
	r.check(r.Close())
	r.scrambleAt("its-name")
	if left := r.salvageKeepsAll(); !bytes.Equal(left[shelter], r.files["its-name"]) || !bytes.Equal(left["other"], r.files["other"]) {
		t.Fatalf("the files are %v", slices.Sorted(maps.Keys(left)))
	}
}

func TestALostRosterAndRootAreMadeAgain(t *testing.T) {
	r := newRig(t, 3, 2, 1, 64<<20)
	r.append("file", 300<<10)
	r.check(r.Close())
	for _, disk := range r.paths {
		r.world.DeleteFile(disk, "journal/checkpoint.1")
		r.world.DeleteFile(disk, "journal/headers.1")
	}
	if left := r.salvageKeepsAll(); !bytes.Equal(left["file"], r.files["file"]) {
		t.Fatalf("the files are %v", slices.Sorted(maps.Keys(left)))
	}
	if s := r.waitFor(report.Healthy); len(s.Disks) != 3 || s.Code.K != 2 || s.Tolerates != 1 {
		t.Fatalf("the status is %+v", s)
	}
}

func TestALostPieceOfTheOnlyCheckpointLeavesEveryContentReadable(t *testing.T) {
	for part := range 5 {
		r := newRig(t, 2, 1, 1, 64<<20)
		for i := range 600 {
			r.append(fmt.Sprint("a file with a name of some length, number ", i%500), 100)
		}
		r.check(r.Sync())
		r.check(r.engine().Tighten(1, func() error { return nil }))
		r.check(r.Close())
		for _, disk := range r.paths {
			r.world.DeleteFile(disk, "journal/log.1")
		}
		r.scramble("journal/checkpoint.0", 600+part*len(r.world.ReadFile(r.paths[0], "journal/checkpoint.0"))/5)
		left, contents := r.salvageKeepsAll(), map[string]bool{}
		for name, data := range left {
			if want, known := r.files[name]; known && data != nil && !bytes.Equal(data, want) {
				t.Fatalf("part %d: %s reads wrong", part, name)
			}
			contents[string(data)] = true
		}
		for name, want := range r.files {
			if !contents[string(want)] {
				t.Fatalf("part %d: the content of %s is under no name", part, name)
			}
		}
		r.emptyAndReuse()
	}
}

func TestTheIndexCoversWhatNoDiskHasSound(t *testing.T) {
	for name, damage := range map[string]func(*rig){
		"a commit":     func(r *rig) { r.scrambleAt("second") },
		"a checkpoint": func(r *rig) { r.scramble("journal/checkpoint.1", 600) },
		"all headers": func(r *rig) {
			r.scramble("journal/log.1", 20)
			r.scramble("journal/checkpoint.1", 20)
			r.world.DeleteFile(r.paths[0], "journal/headers.1")
			r.world.DeleteFile(r.paths[1], "journal/headers.1")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, state := newRig(t, 2, 1, 1, 64<<20), t.TempDir()
			r.check(errors.Join(r.Close(), r.tryDamaged(false, false, state)))
			for _, name := range []string{"first", "second", "third"} {
				r.append(name, 50<<10)
				r.check(r.Sync())
			}
			r.check(r.Close())
			damage(r)
			r.world.Wipe(r.paths[1])
			r.check(r.tryDamaged(false, false, state))
			r.waitFor(report.Healthy)
			r.check(r.Close())
			r.world.Unplug(r.paths[0])
			r.open(r.paths[1])
			r.verify()
		})
	}
}

func TestWhatAReaderSalvagedNeverPassesForWhole(t *testing.T) {
	r, state := newRig(t, 2, 1, 1, 64<<20), t.TempDir()
	for _, name := range []string{"first", "second", "third"} {
		r.append(name, 100)
		r.check(r.Sync())
	}
	r.check(r.Close())
	r.scrambleAt("second")
	r.check(r.tryDamaged(true, false, state))
	r.check(r.Close())
	if err := r.tryDamaged(false, false, state); !errors.Is(err, journal.ErrLost) {
		t.Fatalf("mounting after a reader: %v", err)
	}
}
