package volume

import (
	"errors"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

func TestALostRosterIsMadeFromTheLabels(t *testing.T) {
	for name, lose := range map[string]func(logtest.Records){
		"missing":   func(records logtest.Records) { delete(records, "cr") },
		"malformed": func(records logtest.Records) { records["cr"] = records["cr"][:20] },
	} {
		t.Run(name, func(t *testing.T) {
			r, state := newRig(t, 4, 2, 2, fake.DefaultCapacity), t.TempDir()
			r.append("file", 300<<10)
			r.check(r.Close())
			logtest.Forge(t, r.world.Open, r.paths, lose)
			before := r.world.Mutations()
			refusal, ok := errors.AsType[*report.Refusal](r.tryDamaged(false, false, state))
			if !ok || !slices.Contains(refusal.Steps[0].Command, "--salvage") {
				t.Fatalf("the refusal is %v", refusal)
			}
			r.check(r.tryDamaged(true, false, ""))
			r.verify()
			if r.check(r.Close()); r.world.Mutations() != before {
				t.Fatal("the disks were written to")
			}
			for _, salvage := range []bool{true, false} {
				r.check(r.tryDamaged(false, salvage, state))
				if s := r.waitFor(report.Healthy); s.Tolerates != 2 || len(s.Problems) > 0 {
					t.Fatalf("%+v", s)
				}
				r.check(r.Close())
			}
		})
	}
}

func TestARosterOfANewerReleaseIsNotSalvaged(t *testing.T) {
	r := newRig(t, 2, 1, 1, fake.DefaultCapacity)
	r.check(r.Close())
	logtest.Forge(t, r.world.Open, r.paths, func(records logtest.Records) { records["cr"] = slices.Concat([]byte{1}, records["cr"][1:]) })
	before := r.world.Mutations()
	if err := r.tryDamaged(false, true, ""); err == nil || r.world.Mutations() != before {
		t.Fatalf("the mount gave %v, and made %d changes", err, r.world.Mutations()-before)
	}
}
