package main

import (
	"errors"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// duration is a flag's length of time. Unlike Go's, it has days and weeks.
type duration time.Duration

func (d *duration) Type() string { return "TIME" }

func (d *duration) String() string {
	if days := time.Duration(*d) / day; days > 0 && days <= math.MaxUint16 && time.Duration(*d)%day == 0 {
		return strconv.FormatInt(int64(days), 10) + "d"
	}
	return time.Duration(*d).String()
}

func (d *duration) Set(text string) error {
	value, err := parseDuration(text)
	if err == nil {
		*d = duration(value)
	}
	return err
}

// timeUnits has the spellings of each unit, in lower case.
var timeUnits = map[time.Duration][]string{
	time.Nanosecond:  {"ns"},
	time.Microsecond: {"us", "µs", "μs"},
	time.Millisecond: {"ms", "msec"},
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Minute:      {"m", "min", "mins", "minute", "minutes"},
	time.Hour:        {"h", "hr", "hrs", "hour", "hours"},
	day:              {"d", "day", "days"},
	7 * day:          {"w", "wk", "wks", "week", "weeks"},
}

// timeTerm is a number and its unit, at the start of a text.
var timeTerm = regexp.MustCompile(`^([0-9]+\.?[0-9]*|\.[0-9]+) *(\pL+) *`)

var errNoTime = errors.New("give a time with its unit, such as 30s, 10m, 12h, 7d or 2w")

// parseDuration reads a sum of terms, such as "1d12h" or "2 weeks".
func parseDuration(text string) (time.Duration, error) {
	text = strings.TrimPrefix(strings.TrimSpace(text), "+")
	if text == "0" {
		return 0, nil
	}
	if strings.Contains(text, ",") {
		return 0, errors.New("a comma could mark a fraction or thousands; write 1.5d or 1500s")
	}
	sum := new(big.Rat)
	for more := true; more; more = text != "" {
		term := timeTerm.FindStringSubmatch(text)
		if term == nil {
			return 0, errNoTime
		}
		unit, err := timeUnit(term[2])
		if err != nil {
			return 0, err
		}
		count, ok := new(big.Rat).SetString(term[1])
		if !ok {
			return 0, errNoTime
		}
		sum.Add(sum, count.Mul(count, big.NewRat(int64(unit), 1)))
		text = text[len(term[0]):]
	}
	nanoseconds := new(big.Int).Quo(sum.Num(), sum.Denom())
	if !nanoseconds.IsInt64() {
		return 0, errors.New("the longest time is 292 years")
	}
	// Zero has a meaning of its own, which a tiny time must not take on.
	return time.Duration(max(nanoseconds.Int64(), int64(sum.Sign()))), nil
}

func timeUnit(word string) (time.Duration, error) {
	lower := strings.ToLower(word)
	switch {
	case word == "M":
		return 0, errors.New("an M could mean minutes or months; write 10min, or days, such as 30d")
	case slices.Contains([]string{"mo", "month", "months", "y", "yr", "year", "years"}, lower):
		return 0, errors.New("months and years differ in length; write days or weeks, such as 30d or 52w")
	}
	for unit, spellings := range timeUnits {
		if slices.Contains(spellings, lower) {
			return unit, nil
		}
	}
	return 0, errNoTime
}
