package settings

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"
)

// Hours is a part of each day, in minutes of local time. It may span midnight. The zero Hours is all of it.
type Hours struct{ start, end int }

const minutesInDay = 24 * 60

var hoursPattern = regexp.MustCompile(`^(\d{1,2}):([0-5]\d)-(\d{1,2}):([0-5]\d)$`)

func parseHours(text string) (Hours, error) {
	if text == "any" {
		return Hours{}, nil
	}
	var n [4]int
	m := hoursPattern.FindStringSubmatch(text)
	for i := 0; i < len(n) && m != nil; i++ {
		n[i], _ = strconv.Atoi(m[i+1]) // the pattern admits only digits
	}
	h := Hours{60*n[0] + n[1], 60*n[2] + n[3]}
	if h.start >= minutesInDay || h.end > minutesInDay || h.start == h.end%minutesInDay {
		return Hours{}, errors.New("give any, or two different times of day such as 01:00-06:00")
	}
	return h, nil
}

func (h Hours) String() string {
	if h == (Hours{}) {
		return "any"
	}
	return fmt.Sprintf("%02d:%02d-%02d:%02d", h.start/60, h.start%60, h.end/60, h.end%60)
}

// Has reports whether a time lies within the hours.
func (h Hours) Has(t time.Time) bool {
	minute := 60*t.Hour() + t.Minute()
	if h.start < h.end {
		return h.start <= minute && minute < h.end
	}
	return minute >= h.start || minute < h.end
}
