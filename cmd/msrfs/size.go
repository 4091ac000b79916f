package main

import (
	"errors"
	"math"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
)

var (
	sizeForm = regexp.MustCompile(`^([0-9][0-9,]*\.?[0-9]*|\.[0-9]+) *([A-Za-z]*)$`)
	// It takes two commas to show that they mark thousands.
	thousands = regexp.MustCompile(`^[0-9]{1,3}(,[0-9]{3}){2,}$`)
	bitUnit   = regexp.MustCompile(`^([KMGTPE]i?b|(?i:[kmgtpe]?i?(bits?|bps)))$`)
)

// parseSize reads a number of bytes. K, M, G and KB, MB, GB count in thousands, and Ki, KiB and
// the like in 1,024s.
func parseSize(text string) (int64, error) {
	parts := sizeForm.FindStringSubmatch(strings.TrimSpace(text))
	switch {
	case parts == nil:
		return 0, errors.New("it is not a number with a unit")
	case strings.Contains(parts[1], ",") && !thousands.MatchString(parts[1]):
		return 0, errors.New("a comma could mark a fraction or thousands, so write 1.5M or 1500M")
	case bitUnit.MatchString(parts[2]):
		return 0, errors.New("its unit could mean bits, so write MB or MiB")
	}
	bytes, err := humanize.ParseBytes(parts[1] + parts[2])
	switch {
	case err != nil || bytes > math.MaxInt64:
		return 0, errors.New("its unit is unknown, or it is too large")
	case bytes == 0 && strings.ContainsAny(parts[1], "123456789"):
		return 0, errors.New("it is less than a byte")
	}
	return int64(bytes), nil
}
