package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Schedule is how many automatic snapshots to keep for each length of period, shortest first.
type Schedule [len(periods)]int

// maxKept bounds each count.
const maxKept = 1000

// A period's key is the same for two times just if they lie in the same one, by local time.
var periods = [...]struct {
	name string
	key  func(time.Time) int64
}{
	{"hourly", func(t time.Time) int64 { return t.Unix() - int64(60*t.Minute()+t.Second()) }},
	{"daily", func(t time.Time) int64 { return int64(1000*t.Year() + t.YearDay()) }},
	{"weekly", func(t time.Time) int64 { year, week := t.ISOWeek(); return int64(100*year + week) }},
	{"monthly", func(t time.Time) int64 { return int64(100*t.Year() + int(t.Month())) }},
}

func parseSchedule(text string) (s Schedule, err error) {
	if text == "off" {
		return s, nil
	}
	for word := range strings.SplitSeq(text, ",") {
		name, digits, _ := strings.Cut(word, ":")
		i := 0
		for i < len(periods) && periods[i].name != name {
			i++
		}
		n, err := strconv.ParseUint(digits, 10, 16)
		if i == len(periods) || err != nil || n < 1 || n > maxKept || s[i] != 0 {
			return Schedule{}, fmt.Errorf("give off, or some of hourly, daily, weekly and monthly, each once with a count from 1 to %d, as in hourly:24,daily:7", maxKept)
		}
		s[i] = int(n)
	}
	return s, nil
}

func (s Schedule) String() string {
	var words []string
	for i, n := range s {
		if n > 0 {
			words = append(words, periods[i].name+":"+strconv.Itoa(n))
		}
	}
	return cmp.Or(strings.Join(words, ","), "off")
}

// Due reports whether some period that is kept has begun since the last automatic snapshot.
func (s Schedule) Due(last, now time.Time) bool {
	for i, n := range s {
		if n > 0 && periods[i].key(last.In(now.Location())) != periods[i].key(now) {
			return true
		}
	}
	return false
}

// Keeps says which of some snapshots, oldest first, to keep: the newest, and for each length of
// period the first of each of the latest periods that have one. Periods with none do not count,
// so a volume that is left alone loses nothing. A schedule that is off keeps all.
func (s Schedule) Keeps(times []time.Time) []bool {
	keep := slices.Repeat([]bool{s == Schedule{}}, len(times))
	for i, left := range s {
		for at := len(times) - 1; at >= 0 && left > 0; at-- {
			if at == 0 || periods[i].key(times[at-1]) != periods[i].key(times[at]) {
				keep[at], left = true, left-1
			}
		}
	}
	if len(times) > 0 {
		keep[len(times)-1] = true
	}
	return keep
}
