package seal

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/crypto/argon2"

	"github.com/msrfs/msrfs/internal/fields"
)

const (
	// MaxSlots bounds the keys of a volume, and MaxSecretBytes each passphrase or key file.
	MaxSlots       = 16
	MaxSecretBytes = 64 << 10

	// A label may ask for no more work than this, and an unlock tries at most maxTries slots.
	maxPasses, maxMemoryKiB, maxLanes = 16, 1 << 20, 16
	maxTries                          = 2 * MaxSlots
)

// The refusals of Unlock.
var (
	ErrNoKey      = errors.New("the volume is encrypted, and no key was given; use --key-file FILE or --key-command CMD, or run this on a terminal")
	ErrWrongKey   = errors.New("the key is wrong: it is none of those that open this volume")
	ErrRemovedKey = errors.New("the key has been removed from this volume, though the label of some disk still has it")
)

// Secret is a passphrase, or the content of a key file.
type Secret []byte

// NewSecret takes away any newlines at the end, so that a file, a command and a terminal agree.
func NewSecret(raw []byte) (Secret, error) {
	switch s := bytes.TrimRight(raw, "\r\n"); {
	case len(raw) > MaxSecretBytes:
		return nil, fmt.Errorf("a key has at most %d bytes", MaxSecretBytes)
	case len(s) == 0:
		return nil, errors.New("the key is empty")
	default:
		return s, nil
	}
}

// Format keeps a Secret out of anything that is printed.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(secret)") }

// Cost is the work that Argon2id does for each guess.
type Cost struct {
	Passes, MemoryKiB uint32
	Lanes             uint8
}

// DefaultCost is the choice of RFC 9106 for machines with little memory.
var DefaultCost = Cost{Passes: 3, MemoryKiB: 64 << 10, Lanes: 4}

// Slot is the master key, wrapped under one secret.
type Slot struct {
	Created time.Time
	cost    Cost
	salt    [16]byte
	wrapped string
}

// ID names the slot. It says nothing of the secret.
func (s Slot) ID() string { return hex.EncodeToString(s.salt[:4]) }

func (s Slot) box(secret Secret) *Box {
	return newBox(argon2.IDKey(secret, s.salt[:], s.cost.Passes, s.cost.MemoryKiB, s.cost.Lanes, keyBytes))
}

// open returns nil if the secret is not the slot's.
func (s Slot) open(volume [16]byte, secret Secret) *Key {
	master, err := s.box(secret).Open([]byte(s.wrapped), volume[:])
	if err != nil || len(master) != keyBytes {
		return nil
	}
	return &Key{volume: volume, master: [keyBytes]byte(master)}
}

// Keyring is the slots that every label of an encrypted volume has. It is never changed in place.
type Keyring struct {
	// Version rises with each change. Of the keyrings that the master key vouches for, the highest counts.
	Version uint64
	Slots   []Slot
}

// nextVersion goes by the clock too. A crash can leave a change on one disk alone, and a later
// change that is made while that disk is away must outrank it.
func (r Keyring) nextVersion() uint64 {
	return max(r.Version+1, uint64(max(0, time.Now().UnixNano())))
}

// With returns the keyring with one more slot, which is its last.
func (r Keyring) With(k *Key, secret Secret, cost Cost) (Keyring, error) {
	if len(r.Slots) == MaxSlots {
		return r, fmt.Errorf("a volume has at most %d keys; remove one first", MaxSlots)
	}
	for _, s := range r.Slots {
		// Removing one of two such slots would leave the secret as good as before.
		if s.open(k.volume, secret) != nil {
			return r, fmt.Errorf("that is already the key %s", s.ID())
		}
	}
	s := Slot{Created: time.Unix(max(0, time.Now().Unix()), 0), cost: cost}
	for _, _ = rand.Read(s.salt[:]); r.index(s.ID()) >= 0; { // it never fails
		_, _ = rand.Read(s.salt[:])
	}
	s.wrapped = string(s.box(secret).Seal(nil, k.master[:], k.volume[:]))
	return Keyring{r.nextVersion(), append(slices.Clip(r.Slots), s)}, nil
}

func (r Keyring) index(id string) int {
	return slices.IndexFunc(r.Slots, func(s Slot) bool { return s.ID() == id })
}

// Without returns the keyring less one slot, which must not be its only one.
func (r Keyring) Without(id string) (Keyring, error) {
	i := r.index(id)
	switch {
	case i < 0:
		return r, fmt.Errorf("the volume has no key %q; `msrfs key list` shows those that it has", id)
	case len(r.Slots) == 1:
		return r, errors.New("the last key cannot be removed, since nothing could open the volume then; add another first")
	}
	return Keyring{r.nextVersion(), slices.Delete(slices.Clone(r.Slots), i, i+1)}, nil
}

// Encode returns the keyring as a label has it, with a code by which the key vouches for it.
func (r Keyring) Encode(k *Key) string {
	b := fields.AppendNumbers(nil, r.Version, uint64(len(r.Slots)))
	for _, s := range r.Slots {
		b = fields.AppendNumbers(b, uint64(s.Created.Unix()), uint64(s.cost.Passes), uint64(s.cost.MemoryKiB), uint64(s.cost.Lanes))
		b = fields.AppendText(append(b, s.salt[:]...), s.wrapped)
	}
	mac := hmac.New(sha256.New, k.derive("keyring", nil))
	_, _ = mac.Write(b) // it never fails
	return string(mac.Sum(b))
}

func decodeKeyring(encoded string) (ring Keyring, err error) {
	r := fields.NewReader([]byte(encoded))
	ring.Version = r.Uint64()
	for range r.UpTo(MaxSlots) {
		s := Slot{Created: time.Unix(r.Int64(), 0), cost: Cost{uint32(r.UpTo(maxPasses)), uint32(r.UpTo(maxMemoryKiB)), uint8(r.UpTo(maxLanes))}}
		copy(s.salt[:], r.Bytes(int64(len(s.salt))))
		if s.wrapped = r.Text(); s.cost.Passes == 0 || s.cost.Lanes == 0 {
			r.Fail(fields.ErrMalformed)
		}
		ring.Slots = append(ring.Slots, s)
	}
	r.Bytes(sha256.Size)
	return ring, r.Finish("the keys in a label")
}

// Unlock returns the master key, and the keyring that counts among those of some labels. A label
// that was tampered with can neither keep a key out nor let a removed one in.
func Unlock(volume [16]byte, encoded []string, secret Secret) (*Key, Keyring, error) {
	var rings []Keyring
	for _, e := range slices.Compact(slices.Sorted(slices.Values(encoded))) {
		if ring, malformed := decodeKeyring(e); malformed == nil {
			rings = append(rings, ring)
		}
	}
	if len(rings) == 0 {
		return nil, Keyring{}, errors.New("the volume is encrypted, and no label at hand has its keys")
	}
	slices.SortStableFunc(rings, func(a, b Keyring) int { return cmp.Compare(b.Version, a.Version) })
	refusal, tried := ErrWrongKey, map[Slot]bool{}
	// The rings take turns, so that forged ones cannot use up the tries.
	for i := range MaxSlots {
		for _, ring := range rings {
			if i >= len(ring.Slots) || tried[ring.Slots[i]] || len(tried) >= maxTries && i > 0 {
				continue
			}
			slot := ring.Slots[i]
			tried[slot] = true
			if k := slot.open(volume, secret); k != nil {
				if newest, ok := k.newest(rings, encoded, slot); ok {
					return k, newest, nil
				}
				refusal = ErrRemovedKey
			}
		}
	}
	return nil, Keyring{}, refusal
}

// newest returns a genuine keyring of the highest version that has a slot, if there is one. Two
// sides may have given one version to different keyrings.
func (k *Key) newest(rings []Keyring, encoded []string, slot Slot) (Keyring, bool) {
	var highest uint64
	for _, ring := range rings {
		genuine := ring.Encode(k)
		if !slices.ContainsFunc(encoded, func(e string) bool { return hmac.Equal([]byte(e), []byte(genuine)) }) {
			continue
		}
		if highest = max(highest, ring.Version); ring.Version == highest && slices.Contains(ring.Slots, slot) {
			return ring, true
		}
	}
	return Keyring{}, false
}

// Keyring decodes one that the key vouches for.
func (k *Key) Keyring(encoded string) (Keyring, error) {
	ring, err := decodeKeyring(encoded)
	if err == nil && !hmac.Equal([]byte(encoded), []byte(ring.Encode(k))) {
		err = ErrForged
	}
	return ring, err
}

// Supersedes reports whether one encoded keyring is genuine, and later than another. With no key none is.
func (k *Key) Supersedes(theirs, ours string) bool {
	if k == nil {
		return false
	}
	later, err := k.Keyring(theirs)
	earlier, _ := k.Keyring(ours) // which the key has encoded itself
	return err == nil && later.Version > earlier.Version
}
