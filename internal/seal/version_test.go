package seal

import (
	"errors"
	"testing"
)

// A crash can leave a change on one disk alone, which is then away during the next.
func TestALaterChangeOfKeysOutranksOneThatItDidNotSee(t *testing.T) {
	k, cost := NewKey([16]byte{1}), Cost{Passes: 1, MemoryKiB: 8, Lanes: 1}
	both := must(must(Keyring{}.With(k, Secret("kept"), cost)).With(k, Secret("removed"), cost))
	unseen := must(both.With(k, Secret("unseen"), cost))
	later := must(both.Without(both.Slots[1].ID()))
	if _, _, err := Unlock(k.volume, []string{unseen.Encode(k), later.Encode(k)}, Secret("removed")); !errors.Is(err, ErrRemovedKey) {
		t.Fatalf("the removed key gives %v", err)
	}
}
