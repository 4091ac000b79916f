// Package fields owns what all records have in common: the kinds of key, and the
// encoding of the numbers and text that values are made of.
package fields

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrMalformed means that a record passed its checksums, and still cannot be decoded.
var ErrMalformed = errors.New("a metadata record is malformed; run msrfs scrub")

// AppendNumbers writes unsigned varints.
func AppendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// AppendText writes a length, and then the bytes as they are.
func AppendText(b []byte, s string) []byte {
	return append(AppendNumbers(b, uint64(len(s))), s...)
}

// FlagIf returns flag if set, and otherwise zero.
func FlagIf(set bool, flag uint64) uint64 {
	if set {
		return flag
	}
	return 0
}

// Reader takes a value apart. After a bad field every result is zero, so a
// decoder need only look at Finish.
type Reader struct {
	rest []byte
	err  error
}

// NewReader returns a Reader at the start of a value.
func NewReader(value []byte) Reader { return Reader{rest: value} }

// More reports whether any bytes are left. After a bad field none are.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Err returns the first failure so far.
func (r *Reader) Err() error { return r.err }

// Fail gives the value up, unless an earlier failure has.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.rest, r.err = nil, err
	}
}

// UpTo reads a number that must not exceed limit.
func (r *Reader) UpTo(limit uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > limit {
		r.Fail(ErrMalformed)
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Uint64 reads any number.
func (r *Reader) Uint64() uint64 { return r.UpTo(math.MaxUint64) }

// Uint32 reads a number that fits 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.UpTo(math.MaxUint32)) }

// Int64 reads a number that fits 63 bits.
func (r *Reader) Int64() int64 { return int64(r.UpTo(math.MaxInt64)) }

// Int reads a number that fits 31 bits, and so an int on every platform.
func (r *Reader) Int() int { return int(r.UpTo(math.MaxInt32)) }

// Count reads the length of a list. No element is shorter than a byte.
func (r *Reader) Count() int { return int(r.UpTo(uint64(len(r.rest)))) }

// Flags refuses the bits that this release does not know.
func (r *Reader) Flags(known uint64) uint64 {
	flags := r.Uint64()
	if flags&^known != 0 {
		r.Fail(fmt.Errorf("it has feature flags %#x, which need a newer msrfs", flags&^known))
	}
	return flags
}

// Text reads what AppendText wrote.
func (r *Reader) Text() string { return string(r.Bytes(r.Int64())) }

// Bytes returns the next n bytes of the value itself.
func (r *Reader) Bytes(n int64) []byte {
	if n > int64(len(r.rest)) {
		r.Fail(ErrMalformed)
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

// Finish fails if a field was bad or bytes are left over. what names the record.
func (r *Reader) Finish(what string) error {
	if r.More() {
		r.Fail(ErrMalformed)
	}
	if r.err != nil {
		return fmt.Errorf("reading %s: %w", what, r.err)
	}
	return nil
}
