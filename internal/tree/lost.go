package tree

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/metadata"
)

// Damage to the last copy of the journal takes single records away, or leaves old
// values in them. The tree therefore trusts no record to agree with another. A name
// whose inode is gone fails with EIO and can still be removed, a directory lives on
// in its entries, and counts of entries decide nothing.
//
// An error of the index spoils its transaction, whatever is done about it here. So
// any other error from reading a record means that the record is malformed.

// LostError is the error of a name whose inode is missing or malformed.
type LostError struct {
	Entry metadata.Entry
	cause error
}

// Error leaves the name out, since it may end up in a log.
func (e *LostError) Error() string {
	if errors.Is(e.cause, syscall.ESTALE) {
		return fmt.Sprintf("the record of inode %d is lost; remove its name, or restore it from a backup", e.Entry.Ino)
	}
	return fmt.Sprintf("the record of inode %d cannot be read: %v", e.Entry.Ino, e.cause)
}

// Unwrap returns EIO.
func (*LostError) Unwrap() error { return syscall.EIO }

// load returns an inode, or ESTALE if there is none.
func load(tx *metadata.Tx, ino Ino) (metadata.Inode, error) {
	if isAboveSnapshots(ino) {
		return aboveSnapshots(tx, ino)
	}
	in, ok, err := tx.Inode(ino)
	switch {
	case ok && in.Flags&metadata.Dying == 0:
		return in, nil
	case errors.Is(err, history.ErrGone):
		return in, ErrReplaced
	case !ok && (isRoot(ino) || hasEntries(tx, ino)):
		in = metadata.StandInDirectory(ino)
		in.UID, in.GID, in.Size = uint32(os.Geteuid()), uint32(os.Getegid()), directoryBytes
		return in, nil
	case err != nil:
		return metadata.Inode{}, fmt.Errorf("%w: %w", err, syscall.EIO)
	}
	return metadata.Inode{}, syscall.ESTALE
}

// loadNamed returns the inode that an entry names, or a *LostError.
func loadNamed(tx *metadata.Tx, e metadata.Entry) (metadata.Inode, error) {
	in, err := load(tx, e.Ino)
	if err != nil {
		return in, &LostError{Entry: e, cause: err}
	}
	return in, nil
}

// loadVictim is loadNamed for a name that is about to go. For a lost inode it returns
// one with only its type set.
func loadVictim(tx *metadata.Tx, e metadata.Entry) metadata.Inode {
	in, err := load(tx, e.Ino)
	if err != nil {
		in.Mode = e.Type
	}
	return in
}

// hasEntries takes entries that cannot be listed to be there.
func hasEntries(tx *metadata.Tx, dir Ino) bool {
	first, err := tx.Entries(&metadata.Inode{Attr: Attr{Ino: dir}}, 0, 1)
	return len(first) > 0 || err != nil
}

// countedExtents bounds the extents that are summed to vouch for a file's holes.
const countedExtents = 64

// isDense reports whether a file has no range that is known to be a hole: it has none by
// its own count, or it has lost an extent, which any of them may have been. A file with
// too many extents to sum is taken at the word of the last audit. A failure of the index
// spoils the transaction.
func isDense(tx *metadata.Tx, in *metadata.Inode) bool {
	if !in.Void.Empty() || in.MappedBytes >= in.Size {
		return in.Void.Empty()
	}
	var extents int
	var mapped int64
	malformed := tx.EachExtent(in, metadata.Range{End: MaxFileBytes}, func(e metadata.Extent) bool {
		extents, mapped = extents+1, mapped+e.Span.Length
		return extents <= countedExtents
	})
	if extents <= countedExtents {
		return malformed != nil || mapped < in.MappedBytes
	}
	flawed, _, _ := tx.FlawedFiles()
	return slices.Contains(flawed, in.Ino)
}

// checkMapped keeps bytes whose extent is lost from being taken for a hole, where
// that can be told. Extents were found for mapped bytes of a range of this length.
func checkMapped(tx *metadata.Tx, in *metadata.Inode, length, mapped int64) error {
	if mapped < length && isDense(tx, in) {
		return fmt.Errorf("inode %d has lost the record of some of its bytes: %w", in.Ino, syscall.EIO)
	}
	return nil
}

// recordError is a failure to clean up after a file whose records are malformed.
// They stay, and with them the file's space, since nothing shows what they meant.
type recordError struct{ error }

func (e recordError) Unwrap() error { return e.error }

func isRecordError(err error) bool { return errors.As(err, new(recordError)) }
