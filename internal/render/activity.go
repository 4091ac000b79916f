package render

import (
	"fmt"
	"io"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

// rates is one disk's activity as iostat prints it. Scripts depend on the JSON names.
type rates struct {
	ID                  string  `json:"id"`
	Path                string  `json:"path"`
	Device              string  `json:"device"`
	Absent              bool    `json:"absent"`
	ReadBytesPerSecond  float64 `json:"read_bytes_per_second"`
	WriteBytesPerSecond float64 `json:"write_bytes_per_second"`
	ReadsPerSecond      float64 `json:"reads_per_second"`
	WritesPerSecond     float64 `json:"writes_per_second"`
	SyncsPerSecond      float64 `json:"syncs_per_second"`
	ReadLatency         float64 `json:"read_latency_seconds"`
	WriteLatency        float64 `json:"write_latency_seconds"`
	SyncLatency         float64 `json:"sync_latency_seconds"`
	Busy                float64 `json:"busy"`
	Queue               float64 `json:"queue"`
	InFlight            int     `json:"in_flight"`
	Oldest              float64 `json:"oldest_seconds"`
}

func ratesOf(a report.Activity) []rates {
	span := max(a.Span, time.Nanosecond).Seconds()
	latency := func(c report.Calls) float64 { return c.Time.Seconds() / float64(max(c.Count, 1)) }
	all := []rates{}
	for _, d := range a.Disks {
		io := d.IO
		all = append(all, rates{
			ID: d.ID, Path: UTF8(d.Path), Device: UTF8(d.Device), Absent: d.Absent(),
			ReadBytesPerSecond: float64(io.Reads.Bytes) / span, WriteBytesPerSecond: float64(io.Writes.Bytes) / span,
			ReadsPerSecond: float64(io.Reads.Count) / span, WritesPerSecond: float64(io.Writes.Count) / span, SyncsPerSecond: float64(io.Syncs.Count) / span,
			ReadLatency: latency(io.Reads), WriteLatency: latency(io.Writes), SyncLatency: latency(io.Syncs),
			Busy: min(io.BusyTime.Seconds()/span, 1), Queue: io.QueueTime.Seconds() / span, InFlight: io.InFlight, Oldest: io.Oldest.Seconds(),
		})
	}
	return all
}

// ActivityJSON writes the activity up to a time as one line of JSON.
func ActivityJSON(w io.Writer, a report.Activity, end time.Time) error {
	return newEncoder(w, false).Encode(struct {
		Time    time.Time `json:"time"`
		Seconds float64   `json:"seconds"`
		Disks   []rates   `json:"disks"`
	}{end, a.Span.Seconds(), ratesOf(a)})
}

// Activity lays the activity out as a table.
func Activity(a report.Activity) string {
	columns := []column{{title: "DISK"}, {title: "DEVICE", optional: true}}
	for _, title := range []string{"READ/s", "WRITE/s", "CALLS/s", "READ ms", "WRITE ms", "SYNC ms", "BUSY", "QUEUE", "OLDEST ms"} {
		columns = append(columns, column{title: title, figures: true})
	}
	millis := func(seconds float64) cell {
		if seconds == 0 {
			return cell{text: "-"}
		}
		return cell{text: fmt.Sprintf("%.1f", 1000*seconds)}
	}
	var rows [][]cell
	for _, r := range ratesOf(a) {
		if r.Absent {
			r.Device = "absent"
		}
		rows = append(rows, []cell{
			{text: Line(r.Path)}, {text: Line(r.Device)}, {text: Bytes(int64(r.ReadBytesPerSecond))}, {text: Bytes(int64(r.WriteBytesPerSecond))},
			{text: fmt.Sprintf("%.1f", r.ReadsPerSecond+r.WritesPerSecond+r.SyncsPerSecond)},
			millis(r.ReadLatency), millis(r.WriteLatency), millis(r.SyncLatency),
			{text: fmt.Sprintf("%.0f%%", 100*r.Busy)}, {text: fmt.Sprintf("%.2f", r.Queue)}, millis(r.Oldest),
		})
	}
	return table(columns, rows, false)
}
