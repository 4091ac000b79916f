package sim

import (
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
)

func TestNoNonceRepeatsAcrossCrashesAndCopiedDisks(t *testing.T) {
	var total Counts
	for seed, told := *firstSeed, 0; told < 2; seed++ {
		if featuresOf(seed)&disk.Encryption == 0 {
			continue
		}
		told++
		for _, plot := range []string{"twin", "half-commit", "old-contents"} {
			counts, _ := tell(t, Config{Seed: seed, Actions: 30, Plot: plot})
			total.Add(counts)
		}
	}
	t.Logf("%d nonces, %d crashes, %d twins", total.Nonces, total.CrashPoints(), total.Twins)
	if total.Nonces == 0 || total.CrashPoints() == 0 || total.Twins == 0 {
		t.Error("the stories must have some of each")
	}
}

func TestANonceIsRepeatedOnlyUnderTheSameKey(t *testing.T) {
	var n nonces
	n.see([32]byte{1}, []byte{1})
	n.see([32]byte{1}, []byte{2})
	if n.see([32]byte{2}, []byte{1}); n.repeated != "" {
		t.Fatal(n.repeated)
	}
	if n.see([32]byte{1}, []byte{1}); n.repeated == "" {
		t.Fatal("a repeat goes unnoticed")
	}
}
