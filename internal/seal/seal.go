// Package seal owns a volume's keys, and all use of ciphers.
//
// One random master key is wrapped once for each passphrase (keyring.go). HKDF-SHA-256 gives each
// purpose a key of its own. No nonce depends on state that a crash, a rollback or a copy of the
// disks could take back: records get random nonces of 192 bits, and each segment gets a key of its
// own from a random salt, under which a nonce is an offset. A segment is only ever appended to by
// the process that drew its salt.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"
)

const keyBytes = 32

// ErrForged means that sealed bytes are not those that were written there.
var ErrForged = errors.New("it fails authentication")

// Key is a volume's master key. A nil Key is that of a volume which is not encrypted.
type Key struct {
	volume [16]byte
	master [keyBytes]byte
	// Witness, if set, is shown every nonce that is sealed under, and a fingerprint of its key.
	Witness func(key [sha256.Size]byte, nonce []byte)
}

// NewKey draws one.
func NewKey(volume [16]byte) *Key {
	k := &Key{volume: volume}
	_, _ = rand.Read(k.master[:]) // it never fails
	return k
}

// must is for the constructors of ciphers, which fail only for a key of the wrong length.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (k *Key) derive(purpose string, salt []byte) []byte {
	return must(hkdf.Expand(sha256.New, k.master[:], "msrfs "+purpose+"\x00"+string(k.volume[:])+string(salt), keyBytes))
}

func (k *Key) witnessFor(derived []byte) func(nonce []byte) {
	if k.Witness == nil {
		return func([]byte) {}
	}
	fingerprint := sha256.Sum256(derived)
	return func(nonce []byte) { k.Witness(fingerprint, nonce) }
}

// BoxBytes is what a Box adds: the nonce before the ciphertext, and the tag after it.
const BoxBytes = chacha20poly1305.NonceSizeX + chacha20poly1305.Overhead

// Box seals records with XChaCha20-Poly1305. A nil Box leaves them as they are.
type Box struct {
	aead    cipher.AEAD
	witness func(nonce []byte)
}

func newBox(key []byte) *Box { return &Box{must(chacha20poly1305.NewX(key)), func([]byte) {}} }

// Box returns the one for a purpose.
func (k *Key) Box(purpose string) *Box {
	if k == nil {
		return nil
	}
	key := k.derive(purpose, nil)
	b := newBox(key)
	b.witness = k.witnessFor(key)
	return b
}

// Overhead is how much longer Seal makes what it is given.
func (b *Box) Overhead() int {
	if b == nil {
		return 0
	}
	return BoxBytes
}

// Seal appends to dst what only Open, given the same place, turns back into plain.
func (b *Box) Seal(dst, plain, place []byte) []byte {
	if b == nil {
		return append(dst, plain...)
	}
	var nonce [chacha20poly1305.NonceSizeX]byte
	_, _ = rand.Read(nonce[:]) // it never fails
	b.witness(nonce[:])
	return b.aead.Seal(append(slices.Grow(dst, len(plain)+BoxBytes), nonce[:]...), nonce[:], plain, place)
}

// Open undoes Seal. A nil Box returns sealed itself.
func (b *Box) Open(sealed, place []byte) ([]byte, error) {
	if b == nil {
		return sealed, nil
	}
	if len(sealed) < BoxBytes {
		return nil, ErrForged
	}
	plain, err := b.aead.Open(nil, sealed[:chacha20poly1305.NonceSizeX], sealed[chacha20poly1305.NonceSizeX:], place)
	if err != nil {
		return nil, ErrForged
	}
	return plain, nil
}

// Salt gives a segment its key. The zero Salt is that of a segment which is not sealed.
type Salt [16]byte

// NewSalt draws one, or for a nil Key returns the zero Salt.
func (k *Key) NewSalt() (s Salt) {
	if k != nil {
		_, _ = rand.Read(s[:]) // it never fails
	}
	return s
}

// TagBytes is what a Cipher adds to each frame.
const TagBytes = 16

// Cipher seals the frames of one segment with AES-256-GCM. It is for one goroutine at a time.
type Cipher struct {
	aead    cipher.AEAD
	witness func(nonce []byte)
	nonce   [12]byte
}

// Cipher returns that of a segment.
func (k *Key) Cipher(segment uint64, salt Salt) *Cipher {
	key := k.derive("segment", binary.LittleEndian.AppendUint64(salt[:], segment))
	return &Cipher{aead: must(cipher.NewGCM(must(aes.NewCipher(key)))), witness: k.witnessFor(key)}
}

// Clone returns one for another goroutine. That of nil is nil.
func (c *Cipher) Clone() *Cipher {
	if c == nil {
		return nil
	}
	return &Cipher{aead: c.aead, witness: c.witness}
}

// Seal appends a frame to dst. No other frame of the segment may have its offset.
func (c *Cipher) Seal(dst, plain []byte, offset int64) []byte {
	binary.LittleEndian.PutUint64(c.nonce[:], uint64(offset))
	c.witness(c.nonce[:])
	return c.aead.Seal(dst, c.nonce[:], plain, nil)
}

// Open undoes Seal.
func (c *Cipher) Open(dst, sealed []byte, offset int64) ([]byte, error) {
	binary.LittleEndian.PutUint64(c.nonce[:], uint64(offset))
	plain, err := c.aead.Open(dst, c.nonce[:], sealed, nil)
	if err != nil {
		return nil, ErrForged
	}
	return plain, nil
}
