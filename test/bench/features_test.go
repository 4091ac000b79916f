package main

import (
	"strings"
	"testing"
)

func featureOptionsOf(t *testing.T, args string) options {
	t.Helper()
	o, err := parseFeatureOptions(strings.Fields(args))
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestFeatureRowsRunWhatTheyNeed(t *testing.T) {
	const history = " read oldest direct random degraded rebuild foreground write fsync unpack list remove"
	for args, want := range map[string]string{
		"-rounds 2 -rows incompressible":  "plain: noise-write noise-read; zstd: noise-write noise-read; zstd: noise-write noise-read; plain: noise-write noise-read",
		"-rounds 1 -rows encrypted-small": "plain: write random fsync; encrypted: write random fsync; gocryptfs: write random fsync",
		"-rounds 1 -rows snapshots":       "changed:" + history + "; snapshots:" + history + "; paired: snapshot-empty; paired: snapshot-many",
		"-rounds 2 -rows incremental":     "paired: first incremental incremental rsync",
	} {
		if got := describeJobs(featureJobs(featureOptionsOf(t, args))); got != want {
			t.Errorf("%s:\n got %s\nwant %s", args, got, want)
		}
	}
}

func TestEveryFeatureLineHasItsStepsAndIsJudged(t *testing.T) {
	o, r := featureOptionsOf(t, ""), begun(t, "")
	steps := map[string]bool{}
	for _, j := range featureJobs(o) {
		for _, st := range j.series.steps {
			steps[j.system.name+"/"+st.name] = true
		}
	}
	for _, c := range featureComparisons(o.load) {
		for _, l := range c.lines {
			for _, goal := range append(l.targets, target{system: l.subject, base: l.figure}) {
				if goal.system != "" && !steps[goal.system+"/"+goal.base.steps[0]] {
					t.Errorf("nothing measures %q on %s", l.label, goal.system)
				}
			}
		}
	}
	record(t, r, "snapshots", "remove", seconds, 2)
	record(t, r, "changed", "remove", seconds, 1.5)
	if got, want := featureMarkdown(r), "| 2.00 | 1.50 | ≥ 0.85× as fast as with none | 0.75× | **no** |"; !strings.Contains(got, want) {
		t.Errorf("want %s in %s", want, got)
	}
}

func TestBothFeaturesAreHeldAgainstNeitherOnDrives(t *testing.T) {
	if got, want := describeJobs(driveJobs(driveOptionsOf(t, "-features -rows read"))), "clay42: write read; clay42-both: write read"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	r := begun(t, "")
	record(t, r, nameClay, "write", overLimit, 1.25)
	record(t, r, nameClay+bothSuffix, "write", overLimit, 1.5)
	if got, want := bothTable(r), "| 1.25 | 1.50 | 1.20× | **no** |"; !strings.Contains(got, want) {
		t.Errorf("want %s in %s", want, got)
	}
}

func TestBadFeatureOptionsAreRefused(t *testing.T) {
	for _, args := range []string{"-rows write", "-snapshots 0", "-files 100", "backup"} {
		if _, err := parseFeatureOptions(strings.Fields(args)); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
	for _, args := range []string{"-features -rows spread", "-features -size 4GiB"} {
		if _, err := parseDriveOptions(strings.Fields(args)); err == nil {
			t.Errorf("drives %s was accepted", args)
		}
	}
}
