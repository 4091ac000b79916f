// Package codec implements minimum-storage regenerating codes over GF(2^8).
//
// A stripe has n chunks, any k of which give the data back, as in Reed-Solomon.
// One lost chunk is rebuilt from d helpers that each send only 1/(d−k+1) of a
// chunk. A chunk is α equal sub-chunks, one after another. Every operation works
// byte by byte across sub-chunks, so the same byte range of each sub-chunk of a
// stripe is itself a stripe.
//
// The package does no I/O. Once a loss pattern has been seen, handling it again
// allocates nothing. Buffers passed to one call must not overlap.
package codec

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/gf"
	"github.com/msrfs/msrfs/internal/cache"
)

// ErrTooFewChunks means that fewer than k chunks are left.
var ErrTooFewChunks = errors.New("too few chunks")

// A scheme is the algebra of one code. It works on symbols and never on bytes:
// what it asks of the builder becomes a program, which is cached and run.
type scheme interface {
	// decode fills in the nil chunks, given at least k others.
	decode(b *builder, chunks [][]sum) error
	// helpers picks d available chunks that repair lost at the cut-set bound,
	// or returns nil.
	helpers(lost int, available chunkSet) []Helper
	// repair returns the lost chunk, given what those helpers sent.
	repair(b *builder, lost int, helpers []Helper, sent [][]sum) ([]sum, error)
}

// An encoder is a shortcut for one code, on sub-chunks whose width is a positive
// multiple of vectorBytes. It trusts the chunks' lengths.
type encoder func(chunks [][]byte, width int)

// Code is one erasure code. It is safe for concurrent use.
type Code struct {
	params Params
	alpha  int
	scheme scheme
	fused  encoder
	// units is the α×α identity, whose rows name sub-chunks sent as stored.
	units    [][]byte
	decoders *cache.Cache[decodeKey, *program]
	plans    *cache.Cache[planKey, *Plan]
}

// cacheLimitBytes bounds a code's compiled decoders, and likewise its plans.
const cacheLimitBytes = 16 << 20

type decodeKey struct{ have, want chunkSet }

// New returns the code that Resolve(p) describes. For IA that is the orthogonal
// member of the family, V = I.
func New(p Params) (*Code, error) {
	p, err := Resolve(p)
	switch {
	case err != nil:
		return nil, err
	case p.D == p.K:
		return newCode(p, 1, newReedSolomon(p)), nil
	case p.Family == Clay:
		clay := newClay(p)
		return newCode(p, clay.alpha, clay), nil
	case p.isFiveThreeFour():
		return newCode(p, 2, newFiveThreeFour()), nil
	}
	ia := newAligned(p, alignmentMatrix(p), gamma)
	c := newCode(p, ia.alpha, ia)
	c.fused = ia.fusedEncoder()
	return c, nil
}

func newCode(p Params, alpha int, s scheme) *Code {
	return &Code{
		params: p, alpha: alpha, scheme: s, units: gf.Identity(alpha),
		// Chunk roles rotate, so loss patterns recur in a cycle.
		decoders: cache.NewCyclic[decodeKey, *program](cacheLimitBytes), plans: cache.NewCyclic[planKey, *Plan](cacheLimitBytes),
	}
}

// Params returns the code's parameters, with defaults filled in.
func (c *Code) Params() Params { return c.params }

// Alpha returns the number of sub-chunks in a chunk.
func (c *Code) Alpha() int { return c.alpha }

// Encode computes the last n−k chunks from the first k. All n must have one
// length, a multiple of Alpha.
func (c *Code) Encode(chunks [][]byte) error {
	if len(chunks) != c.params.N {
		return fmt.Errorf("%v needs %d chunks, not %d", c.params, c.params.N, len(chunks))
	}
	var key decodeKey
	for i := range chunks {
		if i < c.params.K {
			key.have.add(i)
		} else {
			key.want.add(i)
		}
	}
	width, err := c.width(chunks, key)
	if err != nil {
		return err
	}
	if c.fused != nil && width > 0 && width%vectorBytes == 0 {
		c.fused(chunks, width)
		return nil
	}
	return c.fill(chunks, key, width)
}

// Decode fills each chunk that is not nil and for which have is false. It needs
// k chunks for which have is true, and leaves those as they are.
func (c *Code) Decode(chunks [][]byte, have []bool) error {
	if len(chunks) != c.params.N || len(have) != c.params.N {
		return fmt.Errorf("%v needs %d chunks and as many flags, not %d and %d", c.params, c.params.N, len(chunks), len(have))
	}
	key := decodeKey{have: setOf(have)}
	if err := c.checkEnough(key.have); err != nil {
		return err
	}
	for i, chunk := range chunks {
		if !have[i] && chunk != nil {
			key.want.add(i)
		}
	}
	width, err := c.width(chunks, key)
	if err != nil {
		return err
	}
	return c.fill(chunks, key, width)
}

func (c *Code) checkEnough(chunks chunkSet) error {
	if chunks.len() < c.params.K {
		return fmt.Errorf("%w: %v needs %d and has %d", ErrTooFewChunks, c.params, c.params.K, chunks.len())
	}
	return nil
}

// width returns the size of a sub-chunk, which all chunks in key must share.
func (c *Code) width(chunks [][]byte, key decodeKey) (int, error) {
	size := -1
	for i, chunk := range chunks {
		if !key.have.has(i) && !key.want.has(i) {
			continue
		}
		if size >= 0 && len(chunk) != size {
			return 0, fmt.Errorf("chunk %d has %d bytes, but those before it have %d", i, len(chunk), size)
		}
		size = len(chunk)
	}
	return subChunkBytes(size, c.alpha)
}

func subChunkBytes(chunkBytes, alpha int) (int, error) {
	if chunkBytes%alpha != 0 {
		return 0, fmt.Errorf("a chunk of %d bytes does not divide into %d sub-chunks", chunkBytes, alpha)
	}
	return chunkBytes / alpha, nil
}

func (c *Code) fill(chunks [][]byte, key decodeKey, width int) error {
	p, ok := c.decoders.Get(key)
	if !ok {
		var err error
		if p, err = c.compileDecoder(key); err != nil {
			return err
		}
		c.decoders.Put(key, p, p.bytes())
	}
	p.run(chunks, nil, width)
	return nil
}

func (c *Code) compileDecoder(key decodeKey) (*program, error) {
	var b builder
	chunks := make([][]sum, c.params.N)
	for i := range chunks {
		if key.have.has(i) {
			chunks[i] = b.input(i, c.alpha)
		}
	}
	if err := c.scheme.decode(&b, chunks); err != nil {
		return nil, fmt.Errorf("decoding %v: %w", c.params, err)
	}
	for i, chunk := range chunks {
		if key.want.has(i) {
			b.output(i, chunk)
		}
	}
	return c.finish(&b), nil
}
