package index

import (
	"encoding/binary"
	"math"
	"math/bits"
	"reflect"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// place is where an entry lies in the value files. The zero place is none.
type place struct{ file, bytes, offset uint32 }

// placeField is where an item keeps its place, for which badger has no accessor.
var placeField, hasPlaceField = reflect.TypeFor[badger.Item]().FieldByName("vptr")

// placeOf returns none for a value that is small enough to be in the table itself.
func placeOf(item *badger.Item) place {
	if !hasPlaceField || item.ValueSize() < inlineBytes/2 {
		return place{}
	}
	p := reflect.ValueOf(item).Elem().FieldByIndex(placeField.Index).Bytes()
	if len(p) != 12 {
		return place{}
	}
	number := func(i int) uint32 { return binary.NativeEndian.Uint32(p[4*i:]) }
	return place{number(0), number(1), number(2)}
}

// A slot takes 16 bytes. There are about twice as many as pages, within these powers of two.
const minSlotBits, maxSlotBits = 15, 20

// places remembers where pages lie, since asking badger costs as much as the rest of a read,
// and more in a large index. A place keeps its page until its file is removed. Each page has
// one slot, which it may lose to another.
type places struct {
	mu    sync.Mutex
	slots []slot
}

type slot struct {
	// tag has the bits of the id that the slot's number may not give.
	tag uint32
	at  place
}

func slotsFor(pages uint) []slot {
	return make([]slot, 1<<min(max(minSlotBits, bits.Len(pages+pages/2)), maxSlotBits))
}

func (p *places) slotOf(id uint64) (s *slot, tag uint32) {
	return &p.slots[id&uint64(len(p.slots)-1)], uint32(id >> minSlotBits)
}

// get never has the root, which alone is written more than once.
func (p *places) get(id uint64) (at place, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, tag := p.slotOf(id)
	return s.at, s.tag == tag && s.at != place{} && id != rootID
}

func (p *places) put(id uint64, at place) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, tag := p.slotOf(id)
	*s = slot{tag, at}
}

// learn replaces them all. It is for the writer, since closing an iterator can remove files.
func (p *places) learn(db *badger.DB) {
	var pages uint
	for _, t := range db.Tables() {
		pages += uint(t.KeyCount)
	}
	all := places{slots: slotsFor(pages)}
	txn := db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	items := txn.NewIterator(badger.IteratorOptions{})
	defer items.Close()
	items.Rewind()
	for left := len(all.slots); left > 0 && items.Valid(); left-- {
		all.put(binary.BigEndian.Uint64(items.Item().Key()), placeOf(items.Item()))
		items.Next()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.slots = all.slots
}
