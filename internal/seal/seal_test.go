package seal

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

var (
	testVolume = [16]byte{1}
	cheap      = Cost{Passes: 1, MemoryKiB: 8, Lanes: 1}
)

func ringWith(t testing.TB, k *Key, r Keyring, secrets ...string) Keyring {
	t.Helper()
	for _, s := range secrets {
		var err error
		if r, err = r.With(k, Secret(s), cheap); err != nil {
			t.Fatal(err)
		}
	}
	return r
}

func TestTheHighestGenuineKeyringDecides(t *testing.T) {
	k := NewKey(testVolume)
	first := ringWith(t, k, Keyring{}, "old")
	both := ringWith(t, k, first, "new")
	last, err := both.Without(first.Slots[0].ID())
	if err != nil {
		t.Fatal(err)
	}
	// Whoever has a disk can write any keyring but for its code.
	stranger := NewKey(testVolume)
	revived, crowded := Keyring{99, first.Slots}.Encode(stranger), ringWith(t, stranger, Keyring{Version: 99}, "a", "b", "c").Encode(stranger)
	for _, c := range []struct {
		secret string
		labels []string
		want   error
	}{
		{"old", []string{first.Encode(k), both.Encode(k)}, nil},
		{"new", []string{first.Encode(k), both.Encode(k)}, nil},
		{"old", []string{both.Encode(k), last.Encode(k)}, ErrRemovedKey},
		{"old", []string{revived, last.Encode(k)}, ErrRemovedKey},
		{"old", []string{last.Encode(k)}, ErrWrongKey},
		{"new", []string{revived, crowded, "junk", last.Encode(k)}, nil},
	} {
		got, ring, err := Unlock(testVolume, c.labels, Secret(c.secret))
		if !errors.Is(err, c.want) || err == nil && (got.master != k.master || ring.Version > last.Version) {
			t.Errorf("%q gives version %d and %v, want %v", c.secret, ring.Version, err, c.want)
		}
	}
	if _, _, err := Unlock([16]byte{2}, []string{last.Encode(k)}, Secret("new")); !errors.Is(err, ErrWrongKey) {
		t.Errorf("another volume's keyring gives %v", err)
	}
}

func TestWhatIsSealedOpensOnlyWhereItBelongs(t *testing.T) {
	k, plain := NewKey(testVolume), []byte("plain")
	boxed := k.Box("journal").Seal(nil, plain, []byte("here"))
	if got, err := k.Box("journal").Open(boxed, []byte("here")); err != nil || !bytes.Equal(got, plain) {
		t.Fatal(got, err)
	}
	salt := k.NewSalt()
	frame := k.Cipher(7, salt).Seal(nil, plain, 100)
	if got, err := k.Cipher(7, salt).Open(nil, frame, 100); err != nil || !bytes.Equal(got, plain) {
		t.Fatal(got, err)
	}
	for what, open := range map[string]func() ([]byte, error){
		"place":   func() ([]byte, error) { return k.Box("journal").Open(boxed, []byte("else")) },
		"purpose": func() ([]byte, error) { return k.Box("index").Open(boxed, []byte("here")) },
		"length":  func() ([]byte, error) { return k.Box("journal").Open(boxed[:5], []byte("here")) },
		"offset":  func() ([]byte, error) { return k.Cipher(7, salt).Open(nil, frame, 101) },
		"segment": func() ([]byte, error) { return k.Cipher(8, salt).Open(nil, frame, 100) },
		"salt":    func() ([]byte, error) { return k.Cipher(7, k.NewSalt()).Open(nil, frame, 100) },
	} {
		if _, err := open(); !errors.Is(err, ErrForged) {
			t.Errorf("another %s gives %v", what, err)
		}
	}
	if shown := fmt.Sprintf("%v %s %q %x", Secret(plain), Secret(plain), Secret(plain), Secret(plain)); shown != strings.TrimSpace(strings.Repeat("(secret) ", 4)) {
		t.Errorf("a secret prints as %s", shown)
	}
}

func FuzzKeyring(f *testing.F) {
	k := NewKey(testVolume)
	f.Add(ringWith(f, k, Keyring{}, "one", "two").Encode(k))
	f.Fuzz(func(t *testing.T, encoded string) {
		ring, err := decodeKeyring(encoded)
		if err != nil {
			return
		}
		if again, err := decodeKeyring(ring.Encode(k)); err != nil || !reflect.DeepEqual(again, ring) || len(ring.Slots) > MaxSlots {
			t.Fatalf("%+v reads back as %+v, %v", ring, again, err)
		}
	})
}
