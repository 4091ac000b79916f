package rules

import (
	"iter"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

// everyFact yields every input that Observe can give, and some that it cannot.
func everyFact() iter.Seq[Facts] {
	troubles := []report.Cause{report.CauseGone, report.CauseHung, report.CauseDenied, report.CauseFailed}
	return func(yield func(Facts) bool) {
		for n := 0; ; n++ {
			rest := n
			next := func(choices int) (digit int) {
				digit, rest = rest%choices, rest/choices
				return digit
			}
			f := Facts{
				Occasion: Occasion(next(int(ToEnlist) + 1)), Access: Access(next(int(ReadOnly) + 1)),
				Expected: Standing(next(int(Offline) + 1)), Content: Content(next(int(Litter) + 1)), Ground: Ground(next(int(NewGround) + 1)),
				Leaving: next(2) == 1, Unwritable: next(2) == 1, Intact: next(2) == 1, Current: next(2) == 1, Lasting: next(2) == 1,
			}
			if rest > 0 {
				return
			}
			variants := []Facts{f}
			switch variants[0].Owner = f.Expected; f.Content {
			case Unreachable:
				variants = nil
				for _, f.Trouble = range troubles {
					variants = append(variants, f)
				}
			case FellowDisk:
				variants = nil
				for f.Owner = InUse; f.Owner <= Offline; f.Owner++ {
					variants = append(variants, f)
				}
			default:
			}
			for _, f := range variants {
				if !yield(f) {
					return
				}
			}
		}
	}
}

func among[T comparable](x T, set ...T) bool { return slices.Contains(set, x) }

func TestEveryVerdictKeepsTheRules(t *testing.T) {
	writes := func(f Facts, v Verdict) bool {
		return among(v.Action, Relabel, Enlist) || among(v.Action, Join, Keep) && f.Access != ReadOnly
	}
	unasked := func(f Facts) bool { return among(f.Occasion, OnTimer, OnRequest) }
	for name, broken := range map[string]func(f Facts, v Verdict) bool{
		"a directory that is not ours is never written to": func(f Facts, v Verdict) bool {
			return writes(f, v) && among(f.Content, Unreachable, Remnant, Foreign, Litter)
		},
		"a stranger is not even read": func(f Facts, v Verdict) bool {
			return among(f.Content, Foreign, Litter) && !among(v.Action, Leave, Drop)
		},
		"a read-only mount changes no label and no roster": func(f Facts, v Verdict) bool {
			return f.Access == ReadOnly && (among(v.Action, Relabel, Enlist) || v.Action == Join && among(f.Content, Defaced, Stripped))
		},
		"a read-only filesystem is never written to": func(f Facts, v Verdict) bool { return f.Unwritable && writes(f, v) },
		"only what is empty or a former disk is enlisted": func(f Facts, v Verdict) bool {
			return v.Action == Enlist && !among(f.Content, Blank, FormerDisk)
		},
		"nothing is enlisted unasked but for a lost member that is to stay, on a volume that can record it": func(f Facts, v Verdict) bool {
			return v.Action == Enlist && f.Occasion != ToEnlist &&
				(f.Leaving || f.Access != ReadWrite || among(f.Expected, Nobody, Copied, InUse, Offline))
		},
		"a bare mount point is used only on a command": func(f Facts, v Verdict) bool {
			return f.Content == Blank && f.Ground != SameGround && f.Occasion != ToEnlist && writes(f, v)
		},
		"the timer does not fight an rm -rf": func(f Facts, v Verdict) bool {
			return f.Occasion == OnTimer && among(v.Action, Relabel, Join, Enlist) &&
				(f.Content == Stripped || !f.Lasting && (f.Content == Blank || f.Content != FormerDisk && !f.Intact))
		},
		"only a person lets in a disk that is faulted, apart, resting or offline": func(f Facts, v Verdict) bool {
			return v.Action == Join && unasked(f) && f.Owner != Missing
		},
		"a copy never joins beside its original, nor unasked in its place": func(f Facts, v Verdict) bool {
			return v.Action == Join && (f.Owner == InUse || f.Expected == Copied && unasked(f))
		},
		"an offline disk is left alone": func(f Facts, v Verdict) bool {
			return f.Owner == Offline && unasked(f) && among(f.Content, OwnDisk, FellowDisk, Defaced, Stripped) && !among(v.Action, Leave, Drop)
		},
		"whatever may hold our shards is within reach": func(f Facts, v Verdict) bool {
			return v.Action == Leave && f.Owner != Offline && !among(f.Content, Unreachable, Blank, Foreign, Litter)
		},
		"a missing member with a sound label comes back by itself": func(f Facts, v Verdict) bool {
			return f.Content == OwnDisk && f.Expected == Missing && f.Intact && !f.Unwritable && v.Action != Join
		},
		"a refusal or a silence is never called a failure": func(f Facts, v Verdict) bool {
			return f.Content == Unreachable && f.Trouble != report.CauseFailed && v.Cause == report.CauseFailed
		},
		"only a disk in use is kept, relabelled or dropped": func(f Facts, v Verdict) bool {
			return (f.Expected == InUse) != among(v.Action, Keep, Relabel, Drop)
		},
		"a command is never put off": func(f Facts, v Verdict) bool { return v.Action == Postpone && f.Occasion != OnTimer },
	} {
		for f := range everyFact() {
			if v := Decide(f); broken(f, v) {
				t.Errorf("it is not true that %s: %+v gives %+v", name, f, v)
				break
			}
		}
	}
}

func TestWhatIsDoneAboutWhatIsAtAPath(t *testing.T) {
	for name, c := range map[string]struct {
		Facts
		Want Verdict
	}{
		"nothing":                  {Facts{Expected: Missing, Trouble: report.CauseGone}, Verdict{Leave, report.CauseGone}},
		"nothing, after a fault":   {Facts{Expected: Faulted, Trouble: report.CauseGone}, Verdict{Leave, report.CauseGone}},
		"no drive above it":        {Facts{Expected: Missing, Trouble: report.CauseGone, Ground: BareGround}, Verdict{Leave, report.CauseBareMountPoint}},
		"another user's":           {Facts{Expected: Missing, Trouble: report.CauseDenied}, Verdict{Leave, report.CauseDenied}},
		"a new drive":              {Facts{Expected: Missing, Content: Blank, Lasting: true}, Verdict{Enlist, ""}},
		"just emptied":             {Facts{Expected: Missing, Content: Blank}, Verdict{Postpone, ""}},
		"a bare mount point":       {Facts{Expected: Missing, Content: Blank, Lasting: true, Ground: BareGround}, Verdict{Leave, report.CauseBareMountPoint}},
		"the same, on a command":   {Facts{Occasion: ToEnlist, Content: Blank, Ground: BareGround}, Verdict{Enlist, ""}},
		"a former disk":            {Facts{Expected: Missing, Content: FormerDisk}, Verdict{Enlist, ""}},
		"the same, too few online": {Facts{Expected: Missing, Content: FormerDisk, Access: Blocked}, Verdict{Read, report.CauseFormer}},
		"the same, only named":     {Facts{Content: FormerDisk}, Verdict{Read, report.CauseFormer}},
		"a faulted disk":           {Facts{Expected: Faulted, Owner: Faulted, Content: OwnDisk, Intact: true}, Verdict{Read, ""}},
		"the same, let in":         {Facts{Occasion: ToRestore, Expected: Faulted, Owner: Faulted, Content: OwnDisk}, Verdict{Join, ""}},
		"a read-only drive":        {Facts{Expected: Missing, Owner: Missing, Content: OwnDisk, Unwritable: true}, Verdict{Read, report.CauseReadOnly}},
		"another member":           {Facts{Expected: Missing, Owner: Missing, Content: FellowDisk, Intact: true}, Verdict{Join, ""}},
		"a copy":                   {Facts{Expected: Missing, Owner: InUse, Content: FellowDisk}, Verdict{Read, report.CauseStranger}},
		"its shards, no label":     {Facts{Occasion: OnRequest, Expected: Missing, Owner: Missing, Content: Stripped}, Verdict{Join, ""}},
		"another volume's":         {Facts{Expected: Faulted, Content: Foreign}, Verdict{Leave, report.CauseStranger}},
		"an old label, in use":     {Facts{Expected: InUse, Content: OwnDisk, Intact: true}, Verdict{Relabel, ""}},
		"emptied, in use":          {Facts{Expected: InUse, Content: Blank}, Verdict{Drop, report.CauseGone}},
	} {
		if got := Decide(c.Facts); got != c.Want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.Want)
		}
	}
}
