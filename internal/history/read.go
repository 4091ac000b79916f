package history

import (
	"bytes"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Read is the transaction's Get for any key, also that of a file in a snapshot.
func Read(tx *engine.Tx, key []byte) (value []byte, ok bool, err error) {
	ino, kept := fileOf(key)
	if !kept || !fields.IsPast(ino) {
		return tx.Get(key)
	}
	n, live := fields.SplitIno(ino)
	s, err := Get(tx, n)
	if err != nil || live > s.Highest {
		return nil, false, err
	}
	key = withIno(key, live)
	if old, _, saved := firstOld(tx, key, n); saved {
		value, ok = decodeOld(old)
		return value, ok, nil
	}
	return tx.Get(key)
}

// Scan is the transaction's for any prefix, also that of a file in a snapshot.
func Scan(tx *engine.Tx, prefix, from []byte, fn engine.Visit) error {
	ino, kept := fileOf(prefix)
	if !kept || !fields.IsPast(ino) {
		return tx.Scan(prefix, from, fn)
	}
	n, live := fields.SplitIno(ino)
	s, err := Get(tx, n)
	if err != nil || live > s.Highest {
		return err
	}
	if len(from) < fields.FileKeyBytes {
		from = prefix
	}
	return scanAt(tx, n, withIno(prefix, live), withIno(from, live), func(key, value []byte) (bool, error) {
		return fn(withIno(key, ino), value)
	})
}

// scanAt merges old values into the live records.
func scanAt(tx *engine.Tx, n Number, prefix, from []byte, fn engine.Visit) error {
	live := cursor{fill: func(after []byte, limit int) []version { return livePage(tx, prefix, from, after, limit) }}
	saved := cursor{fill: func(after []byte, limit int) []version { return oldPage(tx, n, prefix, from, after, limit) }}
	for {
		now, then := live.peek(), saved.peek()
		var order int
		switch {
		case tx.Err() != nil || now == nil && then == nil:
			return tx.Err()
		case now == nil:
			order = 1
		case then == nil:
			order = -1
		default:
			order = bytes.Compare(now.key, then.key)
		}
		v := then
		if order < 0 || order == 0 && !then.decides {
			v = now
		}
		if order <= 0 {
			live.pop()
		}
		if order >= 0 {
			saved.pop()
		}
		if v.exists {
			if more, err := fn(v.key, v.value); err != nil || !more {
				return err
			}
		}
	}
}

// version is what one source has for a key.
type version struct {
	key, value []byte
	// decides is false for a key whose old values are all from before the snapshot.
	decides, exists bool
}

// cursor reads ahead in pages that grow, since most scans end after a record or two.
type cursor struct {
	fill  func(after []byte, limit int) []version
	page  []version
	last  []byte
	limit int
	ended bool
}

func (c *cursor) peek() *version {
	if len(c.page) == 0 && !c.ended {
		c.limit = min(max(2, 4*c.limit), engine.PageRecords)
		c.page = c.fill(c.last, c.limit)
		if c.ended = len(c.page) < c.limit; !c.ended {
			c.last = c.page[len(c.page)-1].key
		}
	}
	if len(c.page) == 0 {
		return nil
	}
	return &c.page[0]
}

func (c *cursor) pop() { c.page = c.page[1:] }

// livePage and oldPage leave a failure to spoil the transaction.
func livePage(tx *engine.Tx, prefix, from, after []byte, limit int) (page []version) {
	if after != nil {
		from = append(bytes.Clone(after), 0)
	}
	_ = tx.Scan(prefix, from, func(key, value []byte) (bool, error) {
		page = append(page, version{key, value, true, true})
		return len(page) < limit, nil
	})
	return page
}

// seekAfter old values of one key have been stepped over, a seek is cheaper than going on.
const seekAfter = 16

func oldPage(tx *engine.Tx, n Number, prefix, from, after []byte, limit int) (page []version) {
	at := oldPrefix(from)
	if after != nil {
		at = pastOld(after)
	}
	for at != nil {
		start, passed := at, 0
		at = nil
		_ = tx.Scan(oldPrefix(prefix), start, func(k, old []byte) (bool, error) {
			key, number, ok := splitOldKey(k)
			if !ok || bytes.Compare(key, from) < 0 {
				return true, nil
			}
			if len(page) == 0 || !bytes.Equal(page[len(page)-1].key, key) {
				if len(page) == limit {
					return false, nil
				}
				page, passed = append(page, version{key: key}), 0
			}
			v := &page[len(page)-1]
			if !v.decides && number >= n {
				v.value, v.exists = decodeOld(old)
				v.decides = true
			}
			if passed++; passed > seekAfter {
				if at = oldKey(key, n); v.decides {
					at = pastOld(key)
				}
			}
			return at == nil, nil
		})
	}
	return page
}
