package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

// overwrite harms a file of one disk.
func (r *rig) overwrite(i int, name string, off int64, p []byte) {
	r.Helper()
	d, err := disk.OpenWithin(r.world.Open, pathOf(i), false, 0)
	r.must(err)
	r.must(errors.Join(d.WriteSync(name, p, off), d.Close()))
}

// dropTwins leaves a disk as the first release would have.
func (r *rig) dropTwins(i int) {
	for _, name := range twinNames() {
		r.world.DeleteFile(pathOf(i), name)
	}
}

func (r *rig) salvaged() (records, Loss) {
	r.Helper()
	got := records{}
	loss, err := r.journal.Salvage(Mark{}, got.apply)
	r.must(err)
	return got, loss
}

// harms are ways to destroy a range of a file, which start at its first byte.
var harms = map[string]func(r *rig, i int, name string, c cursor){
	"header scrambled":  func(r *rig, i int, name string, c cursor) { r.overwrite(i, name, c.start+20, []byte("scrambled")) },
	"payload scrambled": func(r *rig, i int, name string, c cursor) { r.overwrite(i, name, c.end-9, []byte("scrambled")) },
	"zeroed":            func(r *rig, i int, name string, c cursor) { r.overwrite(i, name, c.start, make([]byte, c.end-c.start)) },
	"unreadable": func(r *rig, i int, name string, c cursor) {
		r.world.BreakSector(pathOf(i), name, c.start+2*disk.BlockBytes)
	},
	"header unreadable": func(r *rig, i int, name string, c cursor) {
		r.world.BreakSector(pathOf(i), name, c.start+headerBytes/2)
	},
}

// appendLarge commits a record that is longer than any glance, and ends with a block.
func (r *rig) appendLarge(key string) cursor {
	r.Helper()
	r.must(r.append(set("warm", "up")))
	const around = headerBytes + 4
	size := 192<<10 - around - int64(len(key)) - r.journal.Head().end%disk.BlockBytes
	r.must(r.append(set(key, strings.Repeat("x", int(size)))))
	return r.journal.Head().cursor
}

func TestDamageToTheLastCopyOfARecordCostsOnlyThatRecord(t *testing.T) {
	for name, harm := range harms {
		for _, twins := range []bool{true, false} {
			t.Run(fmt.Sprint(name, ", twins ", twins), func(t *testing.T) {
				r := newRig(t, 1, 1<<20)
				r.mount(allDisks...)
				r.appendLarge("before")
				r.must(r.append(set("filler", strings.Repeat("f", disk.BlockBytes-headerBytes-9))))
				r.must(r.append(set("lost", strings.Repeat("x", 192<<10-headerBytes-8))))
				lost := r.journal.Head().cursor
				// Only other mounts write after it, and disk 5 sees none of that.
				for range 2 {
					r.mount(0, 1, 2)
					r.fill(2)
				}
				want := maps.Clone(r.records)
				delete(want, "lost")
				r.overwrite(5, logName(lost.generation), lost.start, make([]byte, lost.end-lost.start))
				if harm(r, 0, logName(lost.generation), lost); !twins {
					r.dropTwins(0)
				}
				before := r.world.Mutations()
				if err := r.load(0, 5); !errors.Is(err, ErrLost) || r.world.Mutations() != before {
					t.Fatalf("opening: %v", err)
				}
				if got, loss := r.salvaged(); !maps.Equal(got, want) || loss != (Loss{Commits: 1}) {
					t.Fatalf("salvaged %v, with the loss %+v", slices.Sorted(maps.Keys(got)), loss)
				}
				// Disk 4 is as stale, and has just what is missing.
				r.mount(4, 0)
				want["lost"] = r.records["lost"]
				r.eachAloneHas(want, 0, 4)
			})
		}
	}
}

func TestADiskThatIsCutIsNeverLevelledDown(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(0, 1, 2)
	r.fill(1)
	first := cursor{start: r.journal.current().openings[0].end}
	r.fill(5)
	harms["header scrambled"](r, 0, logName(1), first)
	r.dropTwins(0)
	r.mount(3, 4, 5)
	log := r.world.ReadFile(pathOf(0), logName(1))
	if err := r.journal.Attach(r.open(0)); !errors.Is(err, ErrAhead) && !errors.Is(err, ErrDiverged) {
		t.Errorf("attaching it to stale disks: %v", err)
	}
	if !bytes.Equal(log, r.world.ReadFile(pathOf(0), logName(1))) {
		t.Error("its log was changed")
	}
}

func TestALastRecordThatWasAcknowledgedIsToldFromATornOne(t *testing.T) {
	for name, harm := range harms {
		for _, witness := range []string{"receipt", "index", "none"} {
			t.Run(name+", "+witness, func(t *testing.T) {
				r := newRig(t, 1, 1<<20)
				r.mount(allDisks...)
				r.appendLarge("before")
				r.must(r.append(set("last", strings.Repeat("x", 192<<10))))
				last := r.journal.Head()
				switch witness {
				case "receipt":
					r.journal.LeaveReceipts(true)
				case "index":
					r.hint = last
				}
				harm(r, 0, logName(last.generation), last.cursor)
				noticed := witness != "none" || strings.Contains(name, "unreadable")
				if err := r.load(0); errors.Is(err, ErrLost) != noticed {
					t.Fatalf("opening: %v", err)
				}
				if got, loss := r.salvaged(); got["before"] == "" || got["last"] != "" || loss.Any() != noticed {
					t.Fatalf("salvaged %d records, with the loss %+v", len(got), loss)
				}
			})
		}
	}
}

func TestALastRecordWithOneWrongBitIsPutRight(t *testing.T) {
	for _, off := range []int64{1, 30, 100} {
		r := newRig(t, 1, 1<<20)
		r.mount(allDisks...)
		r.fill(3)
		want, last := maps.Clone(r.records), r.journal.Head()
		sound := r.world.ReadFile(pathOf(0), logName(1))
		r.flip(0, logName(1), last.start+off)
		if r.mount(0); !maps.Equal(r.records, want) || !bytes.Equal(r.world.ReadFile(pathOf(0), logName(1)), sound) {
			t.Errorf("with byte %d wrong, the record was not mended", off)
		}
	}
}

func TestAJournalStoredInTheVolumeRaisesNoAlarm(t *testing.T) {
	for _, tear := range []string{"header scrambled", "payload scrambled"} {
		t.Run(tear, func(t *testing.T) {
			r := newRig(t, 1, 1<<20)
			// The other disks go their own way, and get further.
			r.mount(3, 4, 5)
			r.fill(100)
			stored := r.world.ReadFile(pathOf(3), logName(1))[:r.journal.Head().end+100]
			r.mount(0, 1, 2)
			r.fill(2)
			r.journal.LeaveReceipts(false)
			want := maps.Clone(r.records)
			r.must(r.append(set("tail", string(stored))))
			for i := range 3 {
				harms[tear](r, i, logName(1), r.journal.Head().cursor)
			}
			if r.mount(0, 1, 2); !maps.Equal(r.records, want) {
				t.Fatal("the records differ")
			}
			// Later records cover the front of what was torn, and leave the rest.
			r.fill(40)
			r.eachAloneHas(r.records, 0, 1, 2)
		})
	}
}

func TestHeadersStandTwiceAndAreMended(t *testing.T) {
	for _, file := range []func(uint64) string{logName, checkpointName} {
		for _, unreadable := range []bool{false, true} {
			r := newRig(t, 1, 1<<20)
			r.dropTwins(0)
			r.mount(allDisks...)
			r.must(r.journal.Turn(testQuorum))
			r.must(r.checkpoint())
			r.dropTwins(0)
			_, err := r.journal.Scrub(t.Context())
			r.must(err)
			want, g := maps.Clone(r.records), r.journal.Head().generation
			r.world.DeleteFile(pathOf(0), checkpointName(g-1))
			sound := r.world.ReadFile(pathOf(0), file(g))[:headerBytes]
			if r.overwrite(0, file(g), 0, make([]byte, headerBytes)); unreadable {
				r.journal.LeaveReceipts(true)
				r.world.BreakSector(pathOf(0), file(g), 0)
			}
			if r.mount(0); !maps.Equal(r.records, want) || !bytes.HasPrefix(r.world.ReadFile(pathOf(0), file(g)), sound) {
				t.Errorf("the header of %s was not mended", file(g))
			}
		}
	}
}

func TestStaleTwinsLeadNowhere(t *testing.T) {
	r := newRig(t, 1, 2048)
	r.mount(allDisks...)
	var old [][2][]byte
	for range 8 {
		r.fill(7)
		r.journal.LeaveReceipts(true)
		old = append(old, [2][]byte{r.world.ReadFile(pathOf(0), twinName(0)), r.world.ReadFile(pathOf(0), twinName(1))})
	}
	want := maps.Clone(r.records)
	r.overwrite(0, checkpointName(r.journal.Head().generation), 0, make([]byte, headerBytes))
	for _, twins := range old {
		for slot, p := range twins {
			r.overwrite(0, twinName(uint64(slot)), 0, p)
		}
		r.eachAloneHas(want, 0)
	}
}

// spread commits records over many keys, so that a checkpoint has several pieces.
func (r *rig) spread(random *rand.Rand, commits int) {
	for range commits {
		value := make([]byte, 1+random.IntN(1500))
		for i := range value {
			value[i] = byte(random.Uint32())
		}
		r.must(r.append(set(fmt.Sprintf("%04d", random.IntN(1000)), string(value))))
	}
}

func TestTheCheckpointBeforeSuppliesWhatTheLastOneLacks(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(allDisks...)
	for range 2 {
		r.spread(rand.New(rand.NewPCG(r.journal.Head().seq, 0)), 100)
		r.must(r.journal.Turn(testQuorum))
		r.must(r.checkpoint())
	}
	want, c := maps.Clone(r.records), r.journal.current().bases[0]
	r.overwrite(0, checkpointName(c.at.generation), c.bytes-50, []byte("scrambled"))
	r.overwrite(0, checkpointName(c.at.generation-1), bodyStart+100, []byte("scrambled"))
	if err := r.load(0); !errors.Is(err, ErrLost) {
		t.Fatal(err)
	}
	if got, loss := r.salvaged(); !maps.Equal(got, want) || loss.Any() {
		t.Fatalf("%d of %d records, with the loss %+v", len(got), len(want), loss)
	}
}

func TestCopiesThatAreDamagedInOtherPlacesMakeAWholeOne(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	r.mount(allDisks...)
	c := r.appendLarge("large")
	r.fill(2)
	want := maps.Clone(r.records)
	r.overwrite(0, logName(1), c.start+1000, make([]byte, 4096))
	r.overwrite(1, logName(1), c.start+50000, make([]byte, 4096))
	if err := r.load(0, 1); !errors.Is(err, ErrLost) {
		t.Fatal(err)
	}
	if got, loss := r.salvaged(); !maps.Equal(got, want) || loss != (Loss{Guessed: 1}) {
		t.Fatalf("the loss is %+v", loss)
	}
}

// Whatever is done to the last copy, the records are right or the loss is told, and a
// restart from what is left outlasts a power cut at any point.
func TestNoDamageToTheLastCopyGoesUnnoticed(t *testing.T) {
	for seed := range uint64(50) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r, random := newRig(t, seed, 16<<10), rand.New(rand.NewPCG(seed, 1))
			for range 1 + random.IntN(4) {
				r.mount(0, 1, 2)
				for range 1 + random.IntN(4) {
					r.spread(random, 1+random.IntN(8))
					r.must(r.checkpoint())
				}
			}
			r.journal.LeaveReceipts(true)
			want := maps.Clone(r.records)
			for range 1 + random.IntN(3) {
				name := fileNames()[random.IntN(4)]
				size := len(bytes.TrimRight(r.world.ReadFile(pathOf(0), name), "\x00"))
				off := int64(random.IntN(1+size) * random.IntN(2))
				switch random.IntN(5) {
				case 0:
					r.world.FlipBit(pathOf(0), name, off*8)
				case 1:
					r.world.BreakSector(pathOf(0), name, off)
				case 2:
					r.world.TruncateFile(pathOf(0), name, off)
				default:
					r.overwrite(0, name, off, make([]byte, 1+random.IntN(4096)))
				}
			}
			if err := r.load(0); err == nil && !maps.Equal(r.records, want) || err != nil && !errors.Is(err, ErrLost) {
				t.Fatalf("%d of %d records, error %v", len(r.records), len(want), err)
			}
			got, loss := r.salvaged()
			if !loss.Any() && !maps.Equal(got, want) {
				t.Fatalf("%d of %d records, and no loss", len(got), len(want))
			}

			r.world.PowerCutAt(1 + random.IntN(60))
			if _, err := r.journal.Restart(r.disks[0], true, got.each); err == nil {
				_ = r.journal.Attach(r.disks[0]) // the power may be cut
			}
			r.world.PowerCut()
			_ = r.load(0) // the damage may still be there
			if again, _ := r.salvaged(); !maps.Equal(again, got) {
				t.Fatalf("%d of %d records are left after a power cut", len(again), len(got))
			}
			_, err := r.journal.Restart(r.disks[0], true, got.each)
			r.must(errors.Join(err, r.journal.Attach(r.disks[0]), r.journal.Attach(r.open(5))))
			r.eachAloneHas(got, 0, 5)
		})
	}
}

// forbidding is a disk whose files of one kind may not be read, while name is set.
type forbidding struct {
	disk.Backend
	name *string
}

func (f forbidding) ReadAt(name string, p []byte, off int64) (int, error) {
	if *f.name != "" && strings.Contains(name, *f.name) {
		return 0, &fs.PathError{Op: "open", Path: name, Err: syscall.EACCES}
	}
	return f.Backend.ReadAt(name, p, off)
}

func TestAFileThatMayNotBeReadIsNotCalledDamaged(t *testing.T) {
	for _, files := range []string{Dir, "log", "checkpoint"} {
		r := newRig(t, 1, 1<<20)
		r.mount(allDisks...)
		r.fill(3)
		r.unmount()
		backend, err := r.world.Open(pathOf(0), false)
		r.must(err)
		forbidden := files
		d := disk.Guard(forbidding{backend, &forbidden}, pathOf(0), time.Hour)
		t.Cleanup(func() { _ = d.Close() })
		if _, err := Open(Options{Volume: testVolume, Disks: []*disk.Disk{d}, ReadOnly: true}); !disk.IsDenied(err) || errors.Is(err, ErrLost) {
			t.Errorf("%s, alone: %v", files, err)
		}
		r.mount(1, 2, 3)
		if err := r.journal.Attach(d); !disk.IsDenied(err) {
			t.Errorf("%s, attaching: %v", files, err)
		}
		forbidden = ""
		r.must(r.journal.Attach(d))
		forbidden = files
		if healed, _ := r.journal.Scrub(t.Context()); healed > 0 || d.Errors().Checksum > 0 || !disk.IsDenied(d.Err()) {
			t.Errorf("%s: a scrub healed %d bytes, and left the disk with %v", files, healed, d.Err())
		}
	}
}

func FuzzReceipt(f *testing.F) {
	s := seedOf(testVolume, nil)
	f.Add(s.encodeReceipt(receipt{cursor{seq: 1, end: 80}, true})[:receiptBytes-8])
	f.Fuzz(func(t *testing.T, p []byte) {
		p = le.AppendUint64(slices.Clone(p), s.sum(p))
		if l, ok := s.parseReceipt(p); ok && !bytes.Equal(s.encodeReceipt(l), p) {
			t.Fatal("a receipt does not survive encoding")
		}
	})
}
