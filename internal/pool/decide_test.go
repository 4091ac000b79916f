package pool

import (
	"iter"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

// everyFact yields every input that observe can give, and some that it cannot.
func everyFact() iter.Seq[facts] {
	troubles := []report.Cause{report.CauseGone, report.CauseHung, report.CauseDenied, report.CauseFailed}
	return func(yield func(facts) bool) {
		for n := 0; ; n++ {
			rest := n
			next := func(choices int) (digit int) {
				digit, rest = rest%choices, rest/choices
				return digit
			}
			f := facts{
				occasion: occasion(next(int(toEnlist) + 1)), access: access(next(int(readOnly) + 1)),
				expected: standing(next(int(offline) + 1)), content: content(next(int(litter) + 1)), ground: ground(next(int(newGround) + 1)),
				leaving: next(2) == 1, unwritable: next(2) == 1, intact: next(2) == 1, current: next(2) == 1, settled: next(2) == 1,
			}
			if rest > 0 {
				return
			}
			variants := []facts{f}
			switch variants[0].owner = f.expected; f.content {
			case unreachable:
				variants = nil
				for _, f.trouble = range troubles {
					variants = append(variants, f)
				}
			case fellowDisk:
				variants = nil
				for f.owner = inUse; f.owner <= offline; f.owner++ {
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
	writes := func(f facts, v verdict) bool {
		return among(v.action, relabel, enlist) || among(v.action, join, keep) && f.access != readOnly
	}
	unasked := func(f facts) bool { return among(f.occasion, onTimer, onRequest) }
	for name, broken := range map[string]func(f facts, v verdict) bool{
		"a directory that is not ours is never written to": func(f facts, v verdict) bool {
			return writes(f, v) && among(f.content, unreachable, remnant, foreign, litter)
		},
		"a stranger is not even read": func(f facts, v verdict) bool {
			return among(f.content, foreign, litter) && !among(v.action, leave, drop)
		},
		"a read-only mount changes no label and no roster": func(f facts, v verdict) bool {
			return f.access == readOnly && (among(v.action, relabel, enlist) || v.action == join && among(f.content, defaced, stripped))
		},
		"a read-only filesystem is never written to": func(f facts, v verdict) bool { return f.unwritable && writes(f, v) },
		"only what is empty or a former disk is enlisted": func(f facts, v verdict) bool {
			return v.action == enlist && !among(f.content, blank, formerDisk)
		},
		"nothing is enlisted unasked but for a lost member that is to stay, on a volume that can record it": func(f facts, v verdict) bool {
			return v.action == enlist && f.occasion != toEnlist &&
				(f.leaving || f.access != readWrite || among(f.expected, nobody, copied, inUse, offline))
		},
		"a bare mount point is used only on a command": func(f facts, v verdict) bool {
			return f.content == blank && f.ground != sameGround && f.occasion != toEnlist && writes(f, v)
		},
		"the timer does not fight an rm -rf": func(f facts, v verdict) bool {
			return f.occasion == onTimer && among(v.action, relabel, join, enlist) &&
				(f.content == stripped || !f.settled && (f.content == blank || f.content != formerDisk && !f.intact))
		},
		"only a person lets in a disk that is faulted, apart, resting or offline": func(f facts, v verdict) bool {
			return v.action == join && unasked(f) && f.owner != missing
		},
		"a copy never joins beside its original, nor unasked in its place": func(f facts, v verdict) bool {
			return v.action == join && (f.owner == inUse || f.expected == copied && unasked(f))
		},
		"an offline disk is left alone": func(f facts, v verdict) bool {
			return f.owner == offline && unasked(f) && among(f.content, ownDisk, fellowDisk, defaced, stripped) && !among(v.action, leave, drop)
		},
		"whatever may hold our shards is within reach": func(f facts, v verdict) bool {
			return v.action == leave && f.owner != offline && !among(f.content, unreachable, blank, foreign, litter)
		},
		"a missing member with a sound label comes back by itself": func(f facts, v verdict) bool {
			return f.content == ownDisk && f.expected == missing && f.intact && !f.unwritable && v.action != join
		},
		"a refusal or a silence is never called a failure": func(f facts, v verdict) bool {
			return f.content == unreachable && f.trouble != report.CauseFailed && v.cause == report.CauseFailed
		},
		"only a disk in use is kept, relabelled or dropped": func(f facts, v verdict) bool {
			return (f.expected == inUse) != among(v.action, keep, relabel, drop)
		},
		"a command is never put off": func(f facts, v verdict) bool { return v.action == postpone && f.occasion != onTimer },
	} {
		for f := range everyFact() {
			if v := decide(f); broken(f, v) {
				t.Errorf("it is not true that %s: %+v gives %+v", name, f, v)
				break
			}
		}
	}
}

func TestWhatIsDoneAboutWhatIsAtAPath(t *testing.T) {
	for name, c := range map[string]struct {
		facts
		want verdict
	}{
		"nothing":                  {facts{expected: missing, trouble: report.CauseGone}, verdict{leave, report.CauseGone}},
		"nothing, after a fault":   {facts{expected: faulted, trouble: report.CauseGone}, verdict{leave, report.CauseGone}},
		"no drive above it":        {facts{expected: missing, trouble: report.CauseGone, ground: bareGround}, verdict{leave, report.CauseBareMountPoint}},
		"another user's":           {facts{expected: missing, trouble: report.CauseDenied}, verdict{leave, report.CauseDenied}},
		"a new drive":              {facts{expected: missing, content: blank, settled: true}, verdict{enlist, ""}},
		"just emptied":             {facts{expected: missing, content: blank}, verdict{postpone, ""}},
		"a bare mount point":       {facts{expected: missing, content: blank, settled: true, ground: bareGround}, verdict{leave, report.CauseBareMountPoint}},
		"the same, on a command":   {facts{occasion: toEnlist, content: blank, ground: bareGround}, verdict{enlist, ""}},
		"a former disk":            {facts{expected: missing, content: formerDisk}, verdict{enlist, ""}},
		"the same, too few online": {facts{expected: missing, content: formerDisk, access: blocked}, verdict{read, report.CauseFormer}},
		"the same, only named":     {facts{content: formerDisk}, verdict{read, report.CauseFormer}},
		"a faulted disk":           {facts{expected: faulted, owner: faulted, content: ownDisk, intact: true}, verdict{read, ""}},
		"the same, let in":         {facts{occasion: toRestore, expected: faulted, owner: faulted, content: ownDisk}, verdict{join, ""}},
		"a read-only drive":        {facts{expected: missing, owner: missing, content: ownDisk, unwritable: true}, verdict{read, report.CauseReadOnly}},
		"another member":           {facts{expected: missing, owner: missing, content: fellowDisk, intact: true}, verdict{join, ""}},
		"a copy":                   {facts{expected: missing, owner: inUse, content: fellowDisk}, verdict{read, report.CauseStranger}},
		"its shards, no label":     {facts{occasion: onRequest, expected: missing, owner: missing, content: stripped}, verdict{join, ""}},
		"another volume's":         {facts{expected: faulted, content: foreign}, verdict{leave, report.CauseStranger}},
		"an old label, in use":     {facts{expected: inUse, content: ownDisk, intact: true}, verdict{relabel, ""}},
		"emptied, in use":          {facts{expected: inUse, content: blank}, verdict{drop, report.CauseGone}},
	} {
		if got := decide(c.facts); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
