package segment

import (
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
)

// Whoever can write to a disk can change a block and give it a matching checksum. In a sealed
// segment the frames then fail authentication, and decoding without that disk gives frames that
// pass. Such blocks are convicted: from then on they count as if they had failed their checksums,
// so they are decoded around, counted against their disk and healed like any others.

// maxConvictions bounds those that wait to be healed. One that is turned away is found again.
const maxConvictions = 4096

type convictionKey struct {
	segment ID
	stripe  int
	slot    Slot
}

// convictions has, for each chunk, the columns that are wrong.
type convictions struct {
	mu      sync.Mutex
	columns map[convictionKey]map[int]bool
}

// ReadWithout is Read with some slots taken for absent, and with nothing that was read before.
// It blames no disk.
func (a *Array) ReadWithout(slots []Slot, in *Info, p []byte, offset int64) error {
	apart := NewArray(a.volume, func(id disk.ID) *disk.Disk {
		if slot, _ := in.SlotOn(id); slices.Contains(slots, slot) {
			return nil
		}
		return a.online(id)
	}, func(Suspicion) {})
	a.mu.Lock()
	apart.codes = maps.Clone(a.codes)
	a.mu.Unlock()
	undisputed := *in
	undisputed.Disputed = nil
	return apart.Read(&undisputed, p, offset)
}

// Convict says that some slots are wrong in the columns that hold a range, and reports whether that is news.
func (a *Array) Convict(in *Info, slots []Slot, r Range) (news bool) {
	for at := r.Start - r.Start%disk.BlockBytes; at < r.End; at += disk.BlockBytes {
		st, ok := in.StripeAt(at)
		for i := 0; i < len(slots) && ok; i++ {
			column, first := a.convicted.add(convictionKey{in.ID, st.Index, slots[i]}, int((at-st.Offset)/disk.BlockBytes)%st.SubBlocks)
			if d := a.online(in.Shards[slots[i]].Disk); first && d != nil {
				d.CountChecksumErrors(1)
			}
			if news = news || column; column {
				a.suspect(Suspicion{Segment: in.ID, Offset: st.Offset})
			}
		}
	}
	a.Discard(in.ID)
	return news
}

// ParitySlots returns those that have the parity of a stripe.
func (in *Info) ParitySlots(st Stripe) (slots []Slot) {
	for position := in.Code.K; position < in.Code.N; position++ {
		slots = append(slots, in.slotOf(st.Index, position))
	}
	return slots
}

// add reports whether the column is new, and whether it is the chunk's first.
func (c *convictions) add(key convictionKey, column int) (added, first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if first = c.columns[key] == nil; first {
		if len(c.columns) >= maxConvictions || c.columns == nil {
			c.columns = map[convictionKey]map[int]bool{}
		}
		c.columns[key] = map[int]bool{}
	}
	added = !c.columns[key][column]
	c.columns[key][column] = true
	return added, first
}

func (c *convictions) of(key convictionKey) map[int]bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.columns[key])
}

// pardon forgets the columns of a chunk that are no longer wrong.
func (c *convictions) pardon(key convictionKey, mended func(column int) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.columns[key], func(column int, _ bool) bool { return mended(column) })
	if len(c.columns[key]) == 0 {
		delete(c.columns, key)
	}
}
