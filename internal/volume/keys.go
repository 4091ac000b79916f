package volume

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
)

// Unlocking says how to come by the key of an encrypted volume.
type Unlocking struct {
	// Secret is the one that was given, if any. Otherwise Ask, if set, is called once the volume
	// turns out to need one.
	Secret seal.Secret
	Ask    func() (seal.Secret, error)
	// Cost and Witness are for tests. The zero Cost is the default.
	Cost    seal.Cost
	Witness func(key [sha256.Size]byte, nonce []byte)
}

// LockedError refuses an encrypted volume for want of a key. Status has what the labels tell.
type LockedError struct{ Status report.Status }

func (e *LockedError) Error() string { return seal.ErrNoKey.Error() }
func (e *LockedError) Unwrap() error { return seal.ErrNoKey }

// unlock reads the labels alone, and sets the traits that the volume goes on with.
func (v *Volume) unlock(found *discover.Found) (err error) {
	features, rings := found.Traits()
	v.traits = disk.Traits{Features: features}
	u := &v.options.Unlocking
	switch {
	case features&disk.Encryption == 0 && u.Secret != nil:
		// Going on would let whoever has the disks swap the volume for one that stores all in the clear.
		return errors.New("a key was given, and the volume is not encrypted; leave out --key-file and --key-command. To encrypt its files, replicate it into a volume made with `msrfs format --encrypt`")
	case features&disk.Encryption == 0:
		return nil
	case u.Secret == nil && u.Ask != nil:
		if u.Secret, err = u.Ask(); err != nil {
			return err
		}
	}
	if u.Secret == nil {
		return &LockedError{lockedStatus(found)}
	}
	master, ring, err := seal.Unlock(v.id, rings, u.Secret)
	if err != nil {
		return fmt.Errorf("%w. Nothing was changed", err)
	}
	master.Witness = u.Witness
	v.key, v.traits.Keys = master, ring.Encode(master)
	return nil
}

// lockedStatus says which of the disks that the newest label lists are there.
func lockedStatus(found *discover.Found) report.Status {
	label := found.Newest()
	s := report.Status{Volume: found.Volume.String(), Name: label.Name, State: report.Locked, Encrypted: true, ReadOnly: true}
	for _, peer := range label.Peers {
		d := report.Disk{ID: peer.ID.String(), Path: peer.Path, State: report.DiskMissing, Reason: "it is not among the disks at hand", Cause: report.CauseGone}
		for _, seen := range found.Sightings {
			if found.Uses(seen) && seen.Label.Disk == peer.ID {
				d = report.Disk{ID: d.ID, Path: seen.Path, State: report.DiskOnline, FreeBytes: seen.Probe.FreeBytes, TotalBytes: seen.Probe.TotalBytes, Hardware: seen.Probe.Hardware}
			}
		}
		s.Disks = append(s.Disks, d)
	}
	s.Advice = []report.Step{{Why: "Without the key only the labels can be read. For the volume's health, give --key-file or --key-command."}}
	return s
}

var errNotEncrypted = errors.New("the volume is not encrypted, and has no keys; to encrypt its files, replicate it into a volume made with `msrfs format --encrypt`")

// Keys lists those that open the volume.
func (v *Volume) Keys() (keys []report.Key, err error) {
	if v.key == nil {
		return nil, errNotEncrypted
	}
	ring, err := v.key.Keyring(v.pool.Traits().Keys)
	for _, slot := range ring.Slots {
		keys = append(keys, report.Key{ID: slot.ID(), Created: slot.Created})
	}
	return keys, err
}

// AddKey lets one more secret open the volume, and returns the id that it has.
func (v *Volume) AddKey(secret seal.Secret) (id string, err error) {
	err = v.changeKeys(func(ring seal.Keyring) (seal.Keyring, error) {
		ring, err := ring.With(v.key, secret, cmp.Or(v.options.Unlocking.Cost, seal.DefaultCost))
		id = ring.Slots[len(ring.Slots)-1].ID()
		return ring, err
	})
	return id, err
}

// RemoveKey keeps a secret from opening the disks that are in use.
func (v *Volume) RemoveKey(id string) error {
	return v.changeKeys(func(ring seal.Keyring) (seal.Keyring, error) { return ring.Without(id) })
}

func (v *Volume) changeKeys(change func(seal.Keyring) (seal.Keyring, error)) error {
	if v.key == nil {
		return errNotEncrypted
	}
	// Any two changes then share a disk, so the later knows of the earlier.
	if view := v.pool.View(); 2*view.Count(pool.Member.Online) <= len(view.Members) {
		return errors.New("keys can be changed only while more than half of the disks are online, since the others could be given other keys meanwhile; bring some back, or replace them")
	}
	return v.pool.Amend(func(t *disk.Traits) error {
		ring, err := v.key.Keyring(t.Keys)
		if err == nil {
			ring, err = change(ring)
		}
		if err == nil {
			t.Keys = ring.Encode(v.key)
		}
		return err
	})
}

// announce marks the labels with a feature, before anything that needs it is written. A disk that
// fails to take the mark gets it at the next look.
func (v *Volume) announce(f disk.Features) error {
	if v.pool.Traits().Features&f != 0 {
		return nil
	}
	err := v.pool.Amend(func(t *disk.Traits) error { t.Features |= f; return nil })
	if v.pool.Traits().Features&f != 0 {
		return nil
	}
	return err
}
