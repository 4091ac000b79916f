package admin

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

func TestHistoryKeepsTheLatestEventsAcrossMounts(t *testing.T) {
	path := filepath.Join(t.TempDir(), "deleted", "events")
	first := NewHistory()
	for i := range 3 * maxEvents {
		first.Notify(report.EventHealed, "/d", strconv.Itoa(i))
	}
	if err := first.Save(path); err != nil {
		t.Fatal(err)
	}
	second := NewHistory()
	second.Notify(report.EventIndexRebuilt, "", "new")
	second.Load(path)
	events, _ := second.all()
	if len(events) != maxEvents || events[0].Message != strconv.Itoa(2*maxEvents+1) || events[maxEvents-1].Message != "new" {
		t.Fatalf("%d events, from %v to %v", len(events), events[0], events[len(events)-1])
	}

	second.Close()
	followed := 0
	second.Follow(t.Context(), func(batch []report.Event) { followed += len(batch) })
	if followed != 1 {
		t.Fatalf("a follower got %d events, want only this mount's one", followed)
	}
}

func FuzzEventFile(f *testing.F) {
	f.Add([]byte("{\"kind\":\"hea\x00\n[]\n"))
	f.Fuzz(func(t *testing.T, damage []byte) {
		sound := "\n" + `{"time":"2026-01-02T03:04:05Z","kind":"healed","message":"sound"}` + "\n"
		events := parseEvents(io.MultiReader(bytes.NewReader(damage[:min(len(damage), maxLineBytes/2)]), strings.NewReader(sound)))
		if len(events) == 0 || events[len(events)-1].Message != "sound" {
			t.Fatalf("the sound line was lost: %v", events)
		}
	})
}

func TestAHookGetsDetailsAsTextAndOnlyForTrouble(t *testing.T) {
	dir := t.TempDir()
	history := NewHistory()
	message := "$(touch ran) `touch ran`; \"'\n\xff"
	history.Notify(report.EventMounted, "", "routine")
	history.Notify(report.EventDiskMissing, "/d 1", message)
	history.Notify(report.EventRebuildFinished, "", "done")
	history.Close()
	var log bytes.Buffer
	Hook{
		Command: `printf '%s|' "$MSRFS_EVENT" "$MSRFS_DISK" "$MSRFS_MESSAGE" "$MSRFS_NAME" "$#" >>out; echo oops; exit 3`,
		Dir:     dir, Name: "tank", Log: slog.New(slog.NewTextHandler(&log, nil)),
	}.Run(t.Context(), history)

	got, err := os.ReadFile(filepath.Join(dir, "out"))
	if want := "disk-missing|/d 1|" + message + "|tank|0|rebuild-finished||done|tank|0|"; err != nil || string(got) != want {
		t.Errorf("the hook wrote %q, %v; want %q", got, err, want)
	}
	if _, err := os.Stat(filepath.Join(dir, "ran")); err == nil {
		t.Error("the message was run as a command")
	}
	if !strings.Contains(log.String(), "oops") {
		t.Errorf("the failure was not logged: %s", &log)
	}
}

func TestAStuckHookHoldsUpNoEventAndCanBeEnded(t *testing.T) {
	history := NewHistory()
	ctx, kill := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		Hook{Command: "sleep 600", Log: slog.New(slog.DiscardHandler)}.Run(ctx, history)
		close(ended)
	}()
	for range 3 * maxEvents {
		history.Notify(report.EventHealed, "", "")
	}
	kill()
	<-ended
	if events, total := history.all(); len(events) != maxEvents || total != 3*maxEvents {
		t.Fatalf("%d of %d events are held", len(events), total)
	}
}

func TestMetricsCarryTheStatusAndQuoteNames(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ServeMetrics(listener, func() report.Status {
		return report.Status{
			Volume: "v", State: report.Degraded, Tolerates: 2,
			Disks: []report.Disk{{
				ID: "1", Path: "/a\"\n\xff", State: report.DiskMissing, ChecksumErrors: 7,
				Hardware: report.Hardware{Serial: "Z1"},
				IO:       report.IO{Writes: report.Calls{Count: 2, Bytes: 8192, Time: time.Second / 2}, QueueTime: 3 * time.Second},
			}},
		}
	})()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + listener.Addr().String() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close() //nolint:errcheck // only read
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`msrfs_state{state="degraded",volume="v"} 1`,
		`msrfs_state{state="healthy",volume="v"} 0`,
		`msrfs_tolerates_disks{volume="v"} 2`,
		`msrfs_disk_errors_total{disk="1",kind="checksum",path="/a\"\n\\xff",volume="v"} 7`,
		`serial="Z1",volume="v"} 1`,
		`msrfs_disk_written_bytes_total{disk="1",path="/a\"\n\\xff",volume="v"} 8192`,
		`msrfs_disk_call_seconds_total{disk="1",kind="write",path="/a\"\n\\xff",volume="v"} 0.5`,
		`msrfs_disk_queue_seconds_total{disk="1",path="/a\"\n\\xff",volume="v"} 3`,
	} {
		if !strings.Contains(string(body), want+"\n") {
			t.Errorf("no %s in:\n%s", want, body)
		}
	}
}

func TestARunOfReportsOfTheSameDamageIsOneEvent(t *testing.T) {
	h := NewHistory()
	for _, message := range []string{"a", "a", "a", "b", "a"} {
		h.Notify(report.EventDataDamaged, "", message)
	}
	h.Notify(report.EventScrubStarted, "", "a")
	h.Notify(report.EventScrubStarted, "", "a")
	if events, _ := h.all(); len(events) != 5 {
		t.Fatalf("got %v", events)
	}
}
