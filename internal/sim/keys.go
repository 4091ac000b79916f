package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/volume"
)

// maxKeys bounds those that a story remembers, removed ones included.
const maxKeys = 5

// tinyCost makes an unlock take microseconds.
var tinyCost = seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1}

// fate says whether a key must open the volume.
type fate int

const (
	// unsure is the fate after a change that crashed or failed, until a later one succeeds.
	unsure fate = iota
	added
	removed
)

type key struct {
	secret seal.Secret
	// id is empty if the volume never told it.
	id   string
	fate fate
}

func (s *story) newSecret() seal.Secret { return fmt.Appendf(nil, "%x", s.randomBytes(8)) }

func (s *story) keyIDs() (ids []string) {
	keys, err := s.volume.Keys()
	s.must("listing the keys", err)
	for _, k := range keys {
		ids = append(ids, k.ID)
	}
	return ids
}

// changeKeys leaves alone a volume that is not encrypted.
func (s *story) changeKeys() {
	if s.keys == nil {
		return
	}
	ids := s.keyIDs()
	if len(s.keys) >= maxKeys {
		s.keys = slices.DeleteFunc(s.keys, func(k key) bool { return k.fate != added && !slices.Contains(ids, k.id) })
	}
	switch k := &s.keys[s.rng.IntN(len(s.keys))]; {
	case len(ids) == 1 && s.oneIn(4):
		s.expect(s.volume.RemoveKey(ids[0]) != nil, "the last key was removed")
	case bytes.Equal(k.secret, s.options.Unlocking.Secret) || !slices.Contains(ids, k.id):
		if len(ids) < maxKeys {
			s.addKey()
		}
	case k.fate == added && len(s.disks.hurt) == 0 && s.oneIn(2):
		// Every disk has this key by now, so the one that was in use can be removed.
		s.trace.add("mounts use the key %s from now on", k.id)
		s.options.Unlocking.Secret = k.secret
	default:
		k.fate = unsure
		s.keysChanged("remove the key "+k.id, s.volume.RemoveKey(k.id))
		s.expect(k.fate != added, "the key %s is still listed", k.id)
	}
}

func (s *story) addKey() {
	k := key{secret: s.newSecret()}
	id, err := s.volume.AddKey(k.secret)
	k.id = id
	s.keys = append(s.keys, k)
	s.keysChanged("add the key "+id, err)
	s.expect(s.keys[len(s.keys)-1].fate != removed, "the key %s is not listed", id)
}

// keysChanged takes a change that succeeds to decide the fate of every key that was unsure.
func (s *story) keysChanged(what string, err error) {
	s.trace.add("%s: %v", what, err)
	s.expect(err == nil || len(s.disks.hurt) > 0 || s.disks.cramped(), "%s failed with no disk hurt: %v", what, err)
	if err != nil {
		return
	}
	s.counts.Keys++
	ids := s.keyIDs()
	for i, k := range s.keys {
		if k.fate == unsure && slices.Contains(ids, k.id) {
			s.keys[i].fate = added
		} else if k.fate == unsure {
			s.keys[i].fate = removed
		}
	}
}

// checkKeys follows a mount.
func (s *story) checkKeys() {
	if s.keys == nil {
		return
	}
	ids := s.keyIDs()
	if len(s.keys) == 1 && s.keys[0].id == "" {
		s.keys[0].id = ids[0]
	}
	for _, k := range s.keys {
		s.expect(k.fate == unsure || slices.Contains(ids, k.id) == (k.fate == added), "the keys are %v, and %s was added: %v", ids, k.id, k.fate == added)
	}
}

// probeKeys tries a key on as few disks as the budget leaves.
func (s *story) probeKeys() {
	if len(s.keys) < 2 || !s.oneIn(3) {
		return
	}
	k, options := pick(s, s.keys...), s.hiding(s.spendBudget())
	options.Unlocking.Secret = k.secret
	err := s.peekWith(options, func(*volume.Volume) {})
	refused := errors.Is(err, seal.ErrWrongKey) || errors.Is(err, seal.ErrRemovedKey)
	s.expect(err == nil && k.fate != removed || refused && k.fate != added, "the key %s gives %v, and was added: %v", k.id, err, k.fate == added)
}

// plotKeys leaves a change of keys on one disk, makes another without that disk, and brings it back.
func (s *story) plotKeys() {
	if s.keys == nil {
		return
	}
	s.scenes = append(s.scenes,
		scene{do: s.disarm}, scene{do: s.heal}, scene{do: s.changeKeys},
		scene{
			do: func() {
				s.armOn("label", 1+s.rng.IntN(2), s.oneIn(2))
				s.changeKeys()
				s.disarm()
			},
			whileDown: func() { s.hurt(s.ambush.sprungAt(), "taken away", s.takeAway) },
		},
		scene{do: s.changeKeys}, scene{do: s.crashNow, whileDown: s.mendAll},
	)
}
