// Package settings owns what `msrfs set` stores in a volume: the names, what each accepts, and
// the records. A record holds the value as text, and one that is absent stands for the default.
package settings

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// The names of the settings.
const (
	Snapshots   = "snapshots"
	Compression = "compression"
	ScrubHours  = "scrub-hours"
)

// Names lists the settings, in the order in which they are shown.
var Names = []string{Snapshots, Compression, ScrubHours}

// Values are all the settings. The zero Values are the defaults.
type Values struct {
	Snapshots   Schedule
	Compression Level
	ScrubHours  Hours
}

// Set parses a value. After an error nothing has changed.
func (v *Values) Set(name, value string) (err error) {
	next := *v
	switch name {
	case Snapshots:
		next.Snapshots, err = parseSchedule(value)
	case Compression:
		next.Compression, err = ParseLevel(value)
	case ScrubHours:
		next.ScrubHours, err = parseHours(value)
	default:
		return unknown(name)
	}
	if err != nil {
		return fmt.Errorf("%s cannot be %q: %w", name, value, err)
	}
	*v = next
	return nil
}

// Get returns a value as Set takes it.
func (v Values) Get(name string) (string, error) {
	switch name {
	case Snapshots:
		return v.Snapshots.String(), nil
	case Compression:
		return v.Compression.String(), nil
	case ScrubHours:
		return v.ScrubHours.String(), nil
	}
	return "", unknown(name)
}

func unknown(name string) error {
	return fmt.Errorf("there is no setting %q; the settings are %s", name, strings.Join(Names, ", "))
}

func key(name string) []byte { return append(fields.ConfigKey(fields.ConfigSetting), name...) }

// Load reads the settings. One that this release cannot parse has its default.
func Load(tx *engine.Tx) (v Values, err error) {
	for _, name := range Names {
		if value, ok, _ := tx.Get(key(name)); ok {
			_ = v.Set(name, string(value))
		}
	}
	return v, tx.Err()
}

// Store writes the settings that differ from earlier ones.
func (v Values) Store(tx *engine.Tx, earlier Values) {
	for _, name := range Names {
		now, _ := v.Get(name)
		if was, _ := earlier.Get(name); now != was {
			tx.Put(key(name), []byte(now))
		}
	}
}

// Level is that of zstd, or zero for no compression.
type Level int

const defaultLevel, maxLevel Level = 3, 19

// ParseLevel takes off, zstd or zstd:LEVEL.
func ParseLevel(text string) (Level, error) {
	switch text {
	case "off":
		return 0, nil
	case "zstd":
		return defaultLevel, nil
	}
	digits, ok := strings.CutPrefix(text, "zstd:")
	if n, err := strconv.ParseUint(digits, 10, 8); ok && err == nil && n >= 1 && Level(n) <= maxLevel {
		return Level(n), nil
	}
	return 0, fmt.Errorf("give off, zstd, or zstd:LEVEL with a level from 1 to %d", maxLevel)
}

func (l Level) String() string {
	switch l {
	case 0:
		return "off"
	case defaultLevel:
		return "zstd"
	}
	return "zstd:" + strconv.Itoa(int(l))
}
