package main

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestTimesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "2w": 14 * day, "30D": 30 * day, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour, "1 day 12 Hours": 36 * time.Hour,
		"10min": 10 * time.Minute, "10m": 10 * time.Minute, "010s": 10 * time.Second, ".5s": time.Second / 2, "0.1ns": 1,
	} {
		if got, err := parseDuration(text); got != want || err != nil {
			t.Errorf("%q is %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"7": "unit", "": "unit", "1h30": "unit", "-1s": "unit", "1e3s": "unit", "1M": "minutes or months", "1month": "30d", "1,5d": "comma", "999999w": "longest",
	} {
		if got, err := parseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is %v, %v; want a refusal with %q", text, got, err, want)
		}
	}
}

func TestSizesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "50M": 50e6, "50mb": 50e6, "50 MB": 50e6, "1.5MiB": 3 << 19, "2Gi": 2 << 30, "1,000,000": 1e6,
	} {
		if got, err := parseSize(text); got != want || err != nil {
			t.Errorf("%q is %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"1,5M": "comma", "1,500M": "comma", "50Mb": "bits", "100mbit": "bits", "0.5": "less than a byte", "-1": "not a number", "5X": "unknown", "9EiB": "too large",
	} {
		if got, err := parseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is %v, %v; want a refusal with %q", text, got, err, want)
		}
	}
}

func TestPatternsInFstabNameTheirDisks(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"d1", "d2", "data", "odd[1]", "odd1"} {
		if err := os.Mkdir(dir, 0o700); err != nil {
			t.Fatal(err)
		}
	}
	for field, want := range map[string]string{
		"d*": "d1 d2", "d[!1]": "d2", "d?/,d[12]": "d1 d2", "e*": "e*", "odd[1]": "odd[1]", "d{1..3}": "d1 d2 d3", "d{09..10}/m": "d09/m d10/m",
		"{a,b}{1,2},c": "a1 a2 b1 b2 c", "ssh://h{1,2}/d*": "ssh://h1/d* ssh://h2/d*", "a{,b": "a{ b", "d1,d1": "d1 d1",
	} {
		if got, err := expandDisks(field, "data"); strings.Join(got, " ") != want || err != nil {
			t.Errorf("%s names %q, %v; want %s", field, got, err, want)
		}
	}
	if got, err := expandDisks("d{1..99}{1..99}", "data"); err == nil {
		t.Errorf("%d disks are accepted", len(got))
	}
}

func FuzzDurationAgreesWithGo(f *testing.F) {
	for _, seed := range []string{"1h30m", "+.5s", "5.µs", "1d 2h", "0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := parseDuration(text)
		// Go rounds each term, and sums near its limit may overflow.
		if want, goErr := time.ParseDuration(text); goErr == nil && !strings.HasPrefix(text, "-") && want < 1<<62 && len(text) < 19 {
			if err != nil || (got-want).Abs() > time.Duration(len(text)) {
				t.Fatalf("%q is %v, %v; to Go it is %v", text, got, err, want)
			}
		}
	})
}

func FuzzSize(f *testing.F) {
	for _, seed := range []string{"0", "1.5 GiB", "1,5M", "1,000,000k", "8EiB", ".1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := parseSize(text)
		if err != nil {
			return
		}
		if size < 0 || strings.Count(text, ",") == 1 || (size == 0) == strings.ContainsAny(text, "123456789") {
			t.Fatalf("%q is %d", text, size)
		}
		if again, err := parseSize(strconv.FormatInt(size, 10)); size < 1<<53 && (err != nil || again != size) {
			t.Fatalf("%q is %d, and that is %d, %v", text, size, again, err)
		}
	})
}

func FuzzBraces(f *testing.F) {
	for _, seed := range []string{"d{1..4}", "{a,b}{09..11},c", "{{a,b},c}", "a{,b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, field string) {
		words := splitDisks(field)
		joined := rejoinBraces(words)
		if strings.Join(joined, ",") != strings.Join(words, ",") {
			t.Fatalf("%q is joined to %q", words, joined)
		}
		for _, word := range joined {
			names, err := expandBraces(word)
			if err == nil && (len(names) == 0 || len(names) > maxExpansions) || !braces.MatchString(word) && !slices.Equal(names, []string{word}) {
				t.Fatalf("%q names %q, %v", word, names, err)
			}
		}
	})
}
