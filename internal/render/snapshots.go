package render

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/msrfs/msrfs/internal/report"
)

// Snapshots writes a table of them.
func Snapshots(w io.Writer, all []report.Snapshot) error {
	if len(all) == 0 {
		_, err := fmt.Fprintln(w, "There are no snapshots.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tCREATED\tUSED\tKEPT")
	for _, s := range all {
		kept := "until deleted"
		if s.Base {
			kept = "as a replica's base"
		} else if s.Automatic {
			kept = "by the schedule"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", Escape(s.Name), timestamp(s.Created), Bytes(s.UsedBytes), kept)
	}
	return table.Flush()
}

// SnapshotsJSON writes them as one array.
func SnapshotsJSON(w io.Writer, all []report.Snapshot) error {
	all = append([]report.Snapshot{}, all...)
	for i := range all {
		all[i].Name = UTF8(all[i].Name)
	}
	return newEncoder(w, true).Encode(all)
}

// Differences writes those of a diff as they come: as lines, or as one JSON array.
type Differences struct {
	out     *bufio.Writer
	asJSON  bool
	written int
}

// NewDifferences returns a writer that must be closed.
func NewDifferences(w io.Writer, asJSON bool) *Differences {
	return &Differences{out: bufio.NewWriter(w), asJSON: asJSON}
}

// Write adds some.
func (d *Differences) Write(some []report.Difference) error {
	for _, one := range some {
		if d.written++; !d.asJSON {
			fmt.Fprintf(d.out, "%s\t%s\n", one.Change, Escape(one.Path))
			continue
		}
		separator := ","
		if d.written == 1 {
			separator = "["
		}
		fmt.Fprint(d.out, separator)
		one.Path, one.From = UTF8(one.Path), UTF8(one.From)
		if err := newEncoder(d.out, false).Encode(one); err != nil {
			return err
		}
	}
	return d.out.Flush()
}

// Close ends the array.
func (d *Differences) Close() error {
	if d.asJSON && d.written == 0 {
		fmt.Fprint(d.out, "[")
	}
	if d.asJSON {
		fmt.Fprintln(d.out, "]")
	}
	return d.out.Flush()
}

// Settings writes some as NAME=VALUE lines, or as one JSON object.
func Settings(w io.Writer, some []report.Setting, asJSON bool) error {
	var lines strings.Builder
	object := map[string]string{}
	for _, s := range some {
		object[s.Name] = s.Value
		lines.WriteString(Line(s.Name+"="+s.Value) + "\n")
	}
	if asJSON {
		return newEncoder(w, true).Encode(object)
	}
	_, err := io.WriteString(w, lines.String())
	return err
}

// Keys writes a line for each, its id first, or one JSON array.
func Keys(w io.Writer, keys []report.Key, asJSON bool) (err error) {
	if asJSON {
		return newEncoder(w, true).Encode(keys)
	}
	for i := 0; i < len(keys) && err == nil; i++ {
		_, err = fmt.Fprintf(w, "%s  added %s\n", keys[i].ID, timestamp(keys[i].Created))
	}
	return err
}

// features words what a status says of compression, encryption and snapshots, for those in use.
func (v View) features(field func(name string, lines ...string)) {
	s := v.Space
	if setting := cmp.Or(v.Compression, "off"); setting != "off" || s.ContentBytes > s.StoredBytes {
		field("compress", fmt.Sprintf("%s; %s stored in %s, a ratio of %.2f", Line(setting), Bytes(s.ContentBytes), Bytes(s.StoredBytes),
			float64(max(s.ContentBytes, 1))/float64(max(s.StoredBytes, 1))))
	}
	if v.Encrypted {
		field("encrypt", "on")
	}
	if n := v.Snapshots; n.Count+n.Deleting > 0 {
		line := fmt.Sprintf("%s, holding %s that no file has any more", Count(n.Count, "snapshot"), Bytes(s.SnapshotBytes))
		if n.Deleting > 0 {
			line += fmt.Sprintf("; the room of %d more is being freed", n.Deleting)
		}
		field("history", line)
	}
}
