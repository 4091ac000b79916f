package space

import (
	"errors"
	"maps"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// An update is charged for the bytes that it really writes, as the last step of its
// transaction, so no operation has to estimate them and none can forget to. The charge
// comes out of credit, which stands for space that the journal's files already hold. An
// update that finds too little is undone, more is set aside, and it runs again.
//
// Every byte written is charged, even if the metadata is no larger for it, since it may
// compress worse than what it replaces. A checkpoint shows what was really used.

// roundingBytes is how far an update may grow the metadata and still count as adding
// nothing. The times in an inode vary in length.
const roundingBytes = 16

var errNoCredit = errors.New("the journal has not set aside room for the update")

// credit is taken inside the store's lock.
type credit struct {
	mu sync.Mutex
	// spent counts all bytes ever charged, and limits is how far each class may take it.
	spent  int64
	limits [Frees]int64
	// claimedAt is the journal's reserve when its room was last claimed.
	claimedAt int64
}

// spend takes bytes if the class has that many left.
func (c *credit) spend(class Class, bytes int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if class != Frees && c.spent+bytes > c.limits[class] {
		return false
	}
	c.spent += bytes
	return true
}

func (c *credit) left(class Class) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.limits[class] - c.spent
}

// Update is the store's Update, if there is credit for what fn changes. Otherwise it
// changes nothing, and returns what it lacks.
func (k *Keeper) Update(c Class, fn func(*metadata.Tx) error) (lacks Need, err error) {
	k.widen()
	full := c == Grows && k.FreeBytes() == 0
	err = k.store.Update(func(tx *metadata.Tx) (err error) {
		if err := fn(tx); err != nil {
			return err
		}
		if lacks, err = k.charge(tx, c, full); lacks != (Need{}) {
			return errNoCredit
		}
		return err
	})
	if errors.Is(err, errNoCredit) {
		return lacks, nil
	}
	return Need{}, err
}

// charge takes the credit for what a transaction has written. On a full volume, a change
// that grows has none.
func (k *Keeper) charge(tx *metadata.Tx, c Class, full bool) (lacks Need, err error) {
	// A transaction that is spoilt will be undone, and perhaps run again.
	if err := (*engine.Tx)(tx).Err(); err != nil {
		return Need{}, err
	}
	bytes := (*engine.Tx)(tx).WrittenBytes()
	// What a snapshot keeps is not freed, and its old values take room.
	if c == Frees && (*engine.Tx)(tx).Kept() {
		c = Steady
	}
	if bytes == 0 || !full && k.credit.spend(c, bytes) {
		return Need{}, nil
	}
	if c == Grows {
		growth, err := (*engine.Tx)(tx).GrowthBytes()
		if err != nil {
			return Need{}, err
		}
		if growth <= roundingBytes {
			if c = Steady; k.credit.spend(c, bytes) {
				return Need{}, nil
			}
		}
	}
	return Need{Class: c, RecordBytes: bytes}, nil
}

// stepBytes is the credit that is granted at a time.
func (k *Keeper) stepBytes() int64 { return max(int64(k.store.LogBytes())/32, disk.BlockBytes) }

// marginBytes is the journal's room that a class leaves for the next one.
func (k *Keeper) marginBytes() int64 { return 3*k.stepBytes() + k.store.ReserveBytes()/64 }

// grant covers the journal for this many more bytes, and gives a class that credit.
func (k *Keeper) grant(c Class, bytes int64) bool {
	reserve, margin := k.store.ReserveBytes(), k.marginBytes()
	k.credit.mu.Lock()
	spent, grown := k.credit.spent, reserve > k.credit.claimedAt
	k.credit.claimedAt = reserve
	k.credit.mu.Unlock()
	ahead := int64(k.store.PendingBytes()) + bytes + int64(Moves-c)*margin
	// A journal that grows into space set aside beforehand would otherwise never find
	// out that it is using up a quota.
	if k.engine().Cover(nil, ahead); grown || k.uncovered(ahead) > 0 {
		_ = k.cover(c, ahead) // what counts is whether it is covered afterwards
	}
	if attached := len(k.shortfall(ahead)); attached-k.uncovered(ahead) < k.copies(c, attached) {
		return false
	}
	k.credit.mu.Lock()
	defer k.credit.mu.Unlock()
	for class := c; class < Frees; class++ {
		k.credit.limits[class] = max(k.credit.limits[class], spent+bytes+int64(class-c)*margin)
	}
	return true
}

// copies is the number of disks, out of those attached, whose journal must have room
// for a class. A change must not cost redundancy, unless it makes room.
func (k *Keeper) copies(c Class, attached int) int {
	code := k.now().Code
	if c == Moves {
		return min(code.K, attached)
	}
	return min(code.N, attached)
}

// shortfall returns what each disk that takes the journal now has yet to set aside.
func (k *Keeper) shortfall(aheadBytes int64) map[disk.ID]int64 {
	short, v := k.engine().Shortfall(aheadBytes), k.pool.View()
	maps.DeleteFunc(short, func(id disk.ID, _ int64) bool { return !v.Online(id) })
	return short
}

// uncovered counts the disks that have a shortfall.
func (k *Keeper) uncovered(aheadBytes int64) (n int) {
	for _, bytes := range k.shortfall(aheadBytes) {
		if bytes > 0 {
			n++
		}
	}
	return n
}

// cover claims the journal's shortfall on every disk that can afford it.
func (k *Keeper) cover(c Class, aheadBytes int64) error {
	var able []disk.ID
	var unable int
	return k.claim(func(l *Layout) ([]disk.ID, error) {
		short := k.shortfall(aheadBytes)
		able = able[:0]
		for _, m := range l.Those(pool.Member.Online) {
			if bytes, attached := short[m.ID]; attached && bytes <= max(0, l.roomOn(m)-k.keepBytes(l, m, c)) {
				able = append(able, m.ID)
			}
		}
		if unable = len(short) - len(able); len(able) < k.copies(c, len(short)) {
			return nil, ErrFull
		}
		return able, nil
	}, func() error {
		if k.engine().Cover(able, aheadBytes); k.uncovered(aheadBytes) > unable {
			return ErrFull
		}
		return nil
	})
}

// FitsTail reports whether the journal can take a tail of any length, and sets aside
// the room if so. It never commits.
func (k *Keeper) FitsTail(bytes int64) bool {
	// The room in the checkpoints is for one copy each, and the log takes a third.
	return k.now().UsableBytes() >= 3*bytes && k.grant(Moves, bytes)
}

// Scarce reports whether the journal's room is a large part of what is left.
func (k *Keeper) Scarce() bool {
	l := k.now()
	return l.UsableBytes() < 8*l.journalBytes
}

// CancelCredit takes back all credit, so that the journal need only keep what a full volume
// does. It returns the least that a log must hold for a checkpoint to gain anything.
func (k *Keeper) CancelCredit() (loggedBytes int64) {
	k.credit.mu.Lock()
	k.credit.limits = [Frees]int64{}
	k.credit.mu.Unlock()
	k.engine().Cover(nil, int64(k.store.PendingBytes())+2*k.marginBytes())
	return k.stepBytes()
}

// engine is the store as it keeps the journal, whatever the records mean.
func (k *Keeper) engine() *engine.Store { return (*engine.Store)(k.store) }
