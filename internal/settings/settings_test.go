package settings

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestWhatPeopleGetWrongIsRefused(t *testing.T) {
	for name, values := range map[string][]string{
		Snapshots:   {"", "on", "hourly", "hourly:0", "hourly:-1", "hourly:1001", "daily:1,daily:2", "yearly:1", "daily:7,"},
		Compression: {"", "on", "lz4", "3", "zstd:", "zstd:0", "zstd:20"},
		ScrubHours:  {"", "night", "1-6", "01:00-01:00", "00:00-24:00", "24:00-01:00", "01:60-02:00", "01:00-25:00"},
		"colour":    {"off"},
	} {
		for _, value := range values {
			if v := (Values{}); v.Set(name, value) == nil || v != (Values{}) {
				t.Errorf("%s=%s gives %+v", name, value, v)
			}
		}
	}
}

func TestHoursMaySpanMidnight(t *testing.T) {
	for text, want := range map[string]string{"any": "xxxxxxxx", "01:00-06:00": ".x......", "21:00-3:01": "xx.....x", "18:00-24:00": "......xx"} {
		h, err := parseHours(text)
		got := []byte("........")
		for i := range got {
			if h.Has(time.Date(2027, 1, 1, 3*i, 0, 0, 0, time.UTC)) {
				got[i] = 'x'
			}
		}
		if err != nil || string(got) != want {
			t.Errorf("%s has %s, want %s: %v", text, got, want, err)
		}
	}
}

func TestThinningAsTimeGoesByLeavesTheFirstOfEachPeriod(t *testing.T) {
	s, _ := parseSchedule("hourly:3,daily:2,monthly:2")
	var times []time.Time
	for now := time.Date(2027, 1, 30, 22, 10, 0, 0, time.UTC); now.Month() < 2 || now.Day() < 4 || now.Hour() < 6; now = now.Add(20 * time.Minute) {
		if len(times) > 0 && !s.Due(times[len(times)-1], now) {
			continue
		}
		times = append(times, now)
		for i, keep := range slices.Backward(s.Keeps(times)) {
			if !keep {
				times = slices.Delete(times, i, i+1)
			}
		}
	}
	var got []string
	for _, at := range times {
		got = append(got, at.Format("1/2 15"))
	}
	if want := "1/30 22, 2/1 00, 2/3 00, 2/4 00, 2/4 03, 2/4 04, 2/4 05"; strings.Join(got, ", ") != want {
		t.Errorf("kept %q, want %s", got, want)
	}
}

func FuzzSettings(f *testing.F) {
	f.Add(Snapshots, "daily:7,hourly:24")
	f.Add(Compression, "zstd:9")
	f.Add(ScrubHours, "23:30-5:00")
	f.Fuzz(func(t *testing.T, name, value string) {
		var v, again Values
		if v.Set(name, value) != nil {
			return
		}
		if text, err := v.Get(name); errors.Join(err, again.Set(name, text)) != nil || again != v {
			t.Fatalf("%s=%q shows as %q", name, value, text)
		}
	})
}
