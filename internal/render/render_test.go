package render

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

func degraded() View {
	return View{MountPoint: "/srv/my tank", LogPath: "/state/msrfs.log", Status: report.Status{
		Volume: "0123", Name: "tank", PID: 42, State: report.Rebuilding, Tolerates: 0,
		Code:  report.Code{Family: "ia", N: 4, K: 2, D: 3},
		Space: report.Space{TotalBytes: 8 << 30, UsedBytes: 2 << 30, FreeBytes: 6 << 30},
		Disks: []report.Disk{
			{ID: "a1", Path: "/d1", State: report.DiskOnline, ShardBytes: 1 << 30, FreeBytes: 3 << 30},
			{ID: "a2", Path: "/d2", State: report.DiskOnline, ShardBytes: 1 << 30, FreeBytes: 3 << 30, ChecksumErrors: 12},
			{ID: "a3", Path: "/d3", State: report.DiskMissing, Reason: "nothing is at its path"},
			{ID: "a4", Path: "/d4", State: report.DiskRebuilding, ShardBytes: 256 << 20, FreeBytes: 4 << 30},
		},
		Work:   []report.Work{{Kind: report.WorkRebuild, DoneBytes: 256 << 20, TotalBytes: 1 << 30, SecondsLeft: 75}},
		Repair: report.Repair{RebuiltBytes: 256 << 20, ReadBytes: 448 << 20, SentBytes: 384 << 20, RSReadBytes: 512 << 20},
	}}
}

func TestStatusSaysWhatIsWrongAndWhatToRun(t *testing.T) {
	want := `  volume: tank (0123)
   state: rebuilding
  status: Redundancy is reduced and is being restored. Every file can still be read.
          /d3 is missing: nothing is at its path
  action: Reconnect /d3.
          Then have the disks looked at afresh:
            msrfs wait '/srv/my tank'
          If /d3 does not come back, rebuild it in an empty directory on a new drive:
            msrfs replace '/srv/my tank' /d3 NEW
          /d2 has had errors. If they keep rising, replace it:
            msrfs replace '/srv/my tank' /d2 NEW
survives: no further disk failure
    code: ia (4,2,3): 2 data + 2 parity
   space: 2.0 GiB used, 6.0 GiB free, 8.0 GiB in all
 mounted: /srv/my tank (pid 42)
     log: /state/msrfs.log
    work: rebuild [#####---------------] 25%, 256 MiB of 1.0 GiB, 1m15s left
  repair: rebuilt 256 MiB
          read 448 MiB (1.75 per rebuilt byte), sent 384 MiB (1.50 per rebuilt byte)
          Reed-Solomon would have read 512 MiB (2.00 per rebuilt byte)
   scrub: none yet

  DISK  ID  STATE        SHARDS     FREE  READ  WRITE  CKSUM
  /d1   a1  online      1.0 GiB  3.0 GiB     0      0      0
  /d2   a2  online      1.0 GiB  3.0 GiB     0      0     12
  /d3   a3  missing         0 B        -     0      0      0
  /d4   a4  rebuilding  256 MiB  4.0 GiB     0      0      0
`
	view := degraded()
	if got := view.String(); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	view.Colour = true
	coloured := view.String()
	if bare := strings.NewReplacer(green, "", yellow, "", red, "", plain, "").Replace(coloured); coloured == want || bare != want {
		t.Errorf("colour must add colour and nothing else:\n%s", coloured)
	}
}

func TestAdviceFitsTheSituation(t *testing.T) {
	for want, change := range map[string]func(*View){
		"msrfs mount /d1 /d2 /d4 MOUNTPOINT": func(v *View) { v.MountPoint = "" },
		"msrfs extract --to DIR /d1 /d2 /d4": func(v *View) { v.MountPoint, v.State = "", report.Damaged },
		"msrfs online '/srv/my tank' /d3":    func(v *View) { v.Disks[2].State = report.DiskOffline },
		"msrfs replace '/srv/my tank' a3":    func(v *View) { v.Disks[3].Path = "/d3" },
		"msrfs unmount '/srv/my tank'":       func(v *View) { v.ReadOnly = true },
		"what is left:\n  msrfs extract":     func(v *View) { v.State = report.Failed },
		"do not erase it":                    func(v *View) { v.State = report.Failed },
	} {
		view := degraded()
		change(&view)
		if got := strings.Join(view.Actions(), "\n"); !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestAFailedVolumeIsNotToldToReplaceADisk(t *testing.T) {
	view := degraded()
	view.State, view.DamagedCount = report.Failed, 1
	if got := strings.Join(view.Actions(), "\n"); strings.Contains(got, "replace") {
		t.Errorf("got:\n%s", got)
	}
}

func TestNoNameCanControlTheTerminal(t *testing.T) {
	const odd = "a\x1b[2J\r\n\u202e\xffé"
	view := degraded()
	lines := strings.Count(view.String(), "\n")
	view.Name, view.MountPoint, view.LogPath, view.Disks[2].Path, view.Disks[2].Reason = odd, odd, odd, odd, odd
	view.Problems, view.DamagedFiles = []string{odd}, []string{odd}
	got := view.String() + Event(report.Event{Disk: odd + "x", Message: odd})
	if strings.ContainsAny(got, "\x1b\r\u202e\ufffd") || strings.Count(got, "\n") != lines+3 || !strings.Contains(got, `a\x1b[2J\r\n\u202e\xffé`) {
		t.Fatalf("got:\n%s", got)
	}
}

func TestJSONHasNoNullListsAndLosesNoByte(t *testing.T) {
	var out bytes.Buffer
	if err := StatusJSON(&out, View{}, false); err != nil || strings.Contains(out.String(), "null") {
		t.Fatalf("got %s, %v", &out, err)
	}
	out.Reset()
	var status report.Status
	if err := StatusJSON(&out, View{Status: report.Status{DamagedFiles: []string{"a\n\"é\\", "b\xff"}}}, true); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(out.Bytes(), &status); err != nil || strings.Join(status.DamagedFiles, "|") != "a\n\"é\\|b\\xff" {
		t.Fatalf("got %q, %v", status.DamagedFiles, err)
	}
}

func TestEscapedNamesAndQuotedWordsGiveBackTheirBytes(t *testing.T) {
	const seed = 1
	t.Logf("seed %d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	pieces := []string{"a", "7", " ", "'", `\`, "$x", "`", "*", "~", "=", "!", "\n", "\x1b", "\xff", "é", "#", ";"}
	words := make([]string, 500)
	for i := range words {
		for range random.IntN(6) {
			words[i] += pieces[random.IntN(len(pieces))]
		}
		if back, err := strconv.Unquote(`"` + Escape(words[i]) + `"`); err != nil || back != words[i] {
			t.Fatalf("%q came back as %q, %v", words[i], back, err)
		}
	}
	got, err := exec.Command("bash", "-c", `printf '%s\0' `+Command(words...)).Output()
	if want := strings.Join(words, "\x00") + "\x00"; err != nil || string(got) != want {
		t.Fatalf("the shell saw %q, %v; want %q", got, err, want)
	}
}
