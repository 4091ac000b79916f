package admin

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	maxScrapers          = 16
	scrapeTimeout        = time.Minute
	maxScrapeHeaderBytes = 16 << 10
)

// ServeMetrics answers Prometheus at /metrics until stop is called.
func ServeMetrics(listener net.Listener, status func() report.Status) (stop func()) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(statusCollector(status), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	server := &http.Server{
		Handler: mux, MaxHeaderBytes: maxScrapeHeaderBytes,
		ReadHeaderTimeout: scrapeTimeout, ReadTimeout: scrapeTimeout, WriteTimeout: scrapeTimeout,
	}
	go server.Serve(netutil.LimitListener(listener, maxScrapers)) //nolint:errcheck // it returns when stopped
	return func() {
		_ = server.Close()
		_ = listener.Close() // in case Serve has not got as far as owning it
	}
}

// statusCollector turns one status into all the samples of a scrape.
type statusCollector func() report.Status

// Describe names no metrics, which lets the set of disks change.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (status statusCollector) Collect(out chan<- prometheus.Metric) {
	s := status()
	volume := samples{out: out}.with("volume", s.Volume)
	volume.with("name", s.Name).with("code", fmt.Sprintf("%s(%d,%d,%d)", s.Code.Family, s.Code.N, s.Code.K, s.Code.D)).
		gauge("info", "The volume's name and code.", 1)
	for _, state := range []report.State{report.Healthy, report.Rebuilding, report.Degraded, report.Damaged, report.Failed} {
		volume.with("state", string(state)).gauge("state", "1 for the state that the volume is in.", oneIf(s.State == state))
	}
	volume.gauge("tolerates_disks", "Further disk failures that the weakest stripe survives.", int64(s.Tolerates))
	volume.gauge("damaged_files", "Files that cannot be read in full.", int64(s.DamagedCount))
	volume.gauge("problems", "Problems that status lists beyond the state of a disk.", int64(len(s.Problems)))
	volume.gauge("size_bytes", "Capacity for file data.", s.Space.TotalBytes)
	volume.gauge("used_bytes", "File data stored.", s.Space.UsedBytes)
	volume.gauge("free_bytes", "Room for more file data.", s.Space.FreeBytes)
	volume.gauge("content_bytes", "The data of files and snapshots, before compression.", s.Space.ContentBytes)
	volume.gauge("stored_bytes", "The room that it takes, before parity.", s.Space.StoredBytes)
	volume.gauge("snapshot_bytes", "The part of that which only snapshots hold.", s.Space.SnapshotBytes)
	volume.gauge("snapshots", "Snapshots that can be read.", int64(s.Snapshots.Count))
	volume.counter("repair_rebuilt_bytes_total", "Shard bytes rebuilt.", s.Repair.RebuiltBytes)
	volume.counter("repair_read_bytes_total", "Bytes that helpers read for rebuilds.", s.Repair.ReadBytes)
	volume.counter("repair_sent_bytes_total", "Bytes that helpers sent for rebuilds.", s.Repair.SentBytes)
	if !s.Scrub.Finished.IsZero() {
		volume.gauge("scrub_finished_timestamp_seconds", "When the last scrub ended.", s.Scrub.Finished.Unix())
	}
	for _, work := range s.Work {
		volume.with("kind", string(work.Kind)).gauge("work_left_bytes", "Background work that is due.", work.TotalBytes-work.DoneBytes)
	}
	for _, d := range s.Disks {
		disk := volume.with("disk", d.ID).with("path", d.Path)
		disk.with("state", string(d.State)).gauge("disk_state", "1, labelled with the state that the disk is in.", 1)
		disk.gauge("disk_shard_bytes", "Shards on the disk.", d.ShardBytes)
		disk.gauge("disk_free_bytes", "Free space on the disk's filesystem.", d.FreeBytes)
		for kind, count := range map[string]uint64{"read": d.ReadErrors, "write": d.WriteErrors, "checksum": d.ChecksumErrors} {
			disk.with("kind", kind).counter("disk_errors_total", "Errors counted against the disk.", int64(count))
		}
		if !d.LastError.IsZero() {
			disk.gauge("disk_last_error_timestamp_seconds", "When the last of those was counted.", d.LastError.Unix())
		}
		disk.with("device", d.Device).with("by_id", d.ByID).with("serial", d.Serial).with("filesystem_uuid", d.FilesystemUUID).
			gauge("disk_info", "1, labelled with the drive that the disk was last seen on.", 1)
		collectIO(disk, d.IO)
	}
}

func collectIO(disk samples, io report.IO) {
	disk.counter("disk_read_bytes_total", "Bytes read from the disk.", io.Reads.Bytes)
	disk.counter("disk_written_bytes_total", "Bytes written to the disk.", io.Writes.Bytes)
	for kind, calls := range map[string]report.Calls{"read": io.Reads, "write": io.Writes, "sync": io.Syncs} {
		disk.with("kind", kind).counter("disk_calls_total", "Calls that the disk has carried out.", calls.Count)
		disk.with("kind", kind).emit(prometheus.CounterValue, "disk_call_seconds_total", "The time that those took.", calls.Time.Seconds())
	}
	disk.emit(prometheus.CounterValue, "disk_busy_seconds_total", "Time with a call under way.", io.BusyTime.Seconds())
	disk.emit(prometheus.CounterValue, "disk_queue_seconds_total", "The same, weighted by the number of calls.", io.QueueTime.Seconds())
	disk.gauge("disk_calls_in_flight", "Calls under way.", int64(io.InFlight))
	disk.emit(prometheus.GaugeValue, "disk_oldest_call_seconds", "The age of the oldest call under way.", io.Oldest.Seconds())
}

// samples emits metrics that share some labels.
type samples struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s samples) with(label, value string) samples {
	labels := prometheus.Labels{label: render.UTF8(value)}
	maps.Copy(labels, s.labels)
	return samples{out: s.out, labels: labels}
}

func (s samples) gauge(name, help string, value int64) {
	s.emit(prometheus.GaugeValue, name, help, float64(value))
}

func (s samples) counter(name, help string, value int64) {
	s.emit(prometheus.CounterValue, name, help, float64(value))
}

func (s samples) emit(kind prometheus.ValueType, name, help string, value float64) {
	desc := prometheus.NewDesc("msrfs_"+name, help, nil, s.labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s.out <- metric
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
