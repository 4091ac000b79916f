package segment

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

func FuzzNotes(f *testing.F) {
	a := NewArray(disk.VolumeID{1}, nil, nil)
	f.Add(slices.Concat(make([]byte, noteBytes), a.encodeNote(Progress{First: 7, Last: 9, Steps: 2}), []byte{1}))
	f.Fuzz(func(t *testing.T, file []byte) {
		for i, note := range a.decodeNotes(file) {
			if note != (Progress{}) && !bytes.HasPrefix(file[i*noteBytes:], a.encodeNote(note)) {
				t.Errorf("note %d was read as %+v", i, note)
			}
		}
	})
}

func TestANoteThatTheRecordsLackOutlastsLaterMounts(t *testing.T) {
	b := newBed(t, testCodes[3], 1)
	const lacking = ID(1 << 30)
	var history History
	mount := func(first ID) *Array {
		a := b.cold()
		past := noPast()
		past.History = history
		a.Resume(past, first)
		return a
	}
	mount(lacking).NoteProgress(Progress{First: lacking, Last: lacking, Steps: 1}, []disk.ID{1}, true)
	for i := range ID(2 * maxNotes) {
		p := Progress{First: (i + 2) << 30, Last: (i + 2) << 30, Steps: 1}
		mount(p.First).NoteProgress(p, []disk.ID{1}, true)
		history = append(history, p)
	}
	for id, want := range map[ID]Origin{lacking: {Noted: true, Outrun: true}, 2 << 30: {Recorded: true}, history[len(history)-1].Last + 1: {Noted: true}, 5: {}} {
		origins, err := mount(1<<60).Origins(b.online(1), nil)
		if b.check(err); origins.Of(id) != want {
			t.Errorf("the origin of %v is %+v, want %+v", id, origins.Of(id), want)
		}
	}
	origins, err := mount(1<<60).Origins(b.online(2), []*disk.Disk{b.online(1)})
	if b.check(err); origins.Of(lacking) != (Origin{Outrun: true}) {
		t.Errorf("seen from another disk it is %+v", origins.Of(lacking))
	}
}

func TestNothingLengthensAShardThatItsRecordTakesForWhole(t *testing.T) {
	b := newBed(t, testCodes[3], 1)
	in, d := b.fill(), b.online(1)
	size := in.FileBytes() - 1
	b.world.TruncateFile(pathOf(1), in.ID.FileName(), size)
	_, err := b.array.Tidy(d, in, 0)
	b.check(errors.Join(err, b.array.Trim(d, in)))
	for st := range in.All() {
		_, err := b.cold().Heal(in, st, unordered)
		b.check(err)
	}
	if err := b.array.Begin(in, Target{0, d}); !errors.Is(err, gate.ErrRefused) {
		t.Errorf("Begin gave %v", err)
	}
	if got := len(b.world.ReadFile(pathOf(1), in.ID.FileName())); int64(got) != size {
		t.Errorf("it went from %d bytes to %d", size, got)
	}
}

func TestAReadWaitsForDisksThatAreWaking(t *testing.T) {
	b := newBed(t, testCodes[3], 1)
	in := b.fill()
	b.online(2).Fault(disk.ErrTimeout)
	waking := noFallbacks()
	waking.Await = func(enough func() bool) bool {
		if b.online(1) == nil {
			b.plug(1)
		}
		return enough()
	}
	b.array.UseFallbacks(waking)
	for st := range in.All() {
		b.online(1).Fault(disk.ErrTimeout)
		got := make([]byte, 1)
		if b.check(b.array.Read(in, got, st.Offset)); got[0] != b.want[st.Offset] {
			t.Fatalf("stripe %d read back wrong", st.Index)
		}
		b.plug(1)
	}
}
