package gate

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestOnlyTwoAgreeingWitnessesDestroyAnything(t *testing.T) {
	yes := func(w Witness) Reason { return w.Says("it is dead", true) }
	for name, c := range map[string]struct {
		reasons []Reason
		refusal string
	}{
		"none":              {nil, "two independent"},
		"one":               {[]Reason{yes(Command)}, "two independent"},
		"one witness twice": {[]Reason{yes(Record), yes(Record)}, "two independent"},
		"two":               {[]Reason{yes(Record), yes(Owners)}, ""},
		"two against one":   {[]Reason{yes(Record), yes(Copy), Owners.Says("no file uses it", false)}, "no file uses it"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			permit, asked := Ask("the directory", c.reasons...)
			removed := permit.RemoveTree(dir)
			_, missing := os.Stat(dir)
			if c.refusal == "" {
				if asked != nil || removed != nil || missing == nil {
					t.Fatalf("asking gave %v and removing %v, and the directory is there: %v", asked, removed, missing == nil)
				}
				return
			}
			if !errors.Is(asked, ErrRefused) || !strings.Contains(asked.Error(), c.refusal) {
				t.Errorf("asking gave %v, and should mention %q", asked, c.refusal)
			}
			if !errors.Is(removed, ErrRefused) || missing != nil {
				t.Errorf("with no permit, removing gave %v and a look gave %v", removed, missing)
			}
		})
	}
}
