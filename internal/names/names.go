// Package names owns the backlinks, which lead from an inode to its names.
//
// Every directory entry has one backlink. It is all key: the inode, the directory, and
// the entry's cookie, which locates the entry and stays the same while that exists. So
// the name is stored once, and keeping a backlink takes no read.
//
// The entries are the truth. Whoever follows a backlink checks that the entry there names
// the inode, so one that damage has left behind misleads nobody.
package names

import (
	"encoding/binary"
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
)

const keyBytes = fields.FileKeyBytes + 2*8

// NoInode is the inode of the entry that stands for an unreadable part of a directory.
// It never exists, and has no backlinks.
const NoInode = math.MaxInt64

// Place is where a directory entry lies. Places are ordered by directory, then by cookie,
// and the zero Place comes before every entry.
type Place struct {
	Dir    uint64
	Cookie int64
}

// Backlink says that the entry at a place names an inode.
type Backlink struct {
	Ino uint64
	Place
}

func (b Backlink) key() []byte {
	return fields.FileKey(fields.Backlink, b.Ino, b.Dir, uint64(b.Cookie))
}

// Parse reads the key of a backlink.
func Parse(key []byte) (b Backlink, ok bool) {
	if len(key) != keyBytes || key[0] != fields.Backlink || key[1] != fields.LiveTree {
		return Backlink{}, false
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(key[2+8*i:]) }
	if number(2) > math.MaxInt64 {
		return Backlink{}, false
	}
	return Backlink{number(0), Place{number(1), int64(number(2))}}, true
}

// Add stores a backlink.
func Add(tx *engine.Tx, b Backlink) { history.Set(tx, b.key(), []byte{}) }

// Backfill stores the backlink of an entry that has long been there, and so for snapshots too.
func Backfill(tx *engine.Tx, b Backlink) { tx.Put(b.key(), []byte{}) }

// Remove deletes a backlink, if it exists.
func Remove(tx *engine.Tx, b Backlink) {
	if history.Keeps(tx, b.Ino) && !Has(tx, b) {
		Backfill(tx, b)
	}
	history.Unset(tx, b.key())
}

// Has reports whether a backlink exists. A failure spoils the transaction.
func Has(tx *engine.Tx, b Backlink) bool { return tx.Has(b.key()) }

// Of returns, in order, up to limit places of an inode's names that come after the one given.
func Of(tx *engine.Tx, ino uint64, after Place, limit int) (places []Place, err error) {
	if limit <= 0 {
		return nil, nil
	}
	from := append(Backlink{ino, after}.key(), 0)
	err = history.Scan(tx, from[:fields.FileKeyBytes], from, func(key, _ []byte) (bool, error) {
		if b, ok := Parse(key); ok {
			places = append(places, b.Place)
		}
		return len(places) < limit, nil
	})
	return places, err
}
