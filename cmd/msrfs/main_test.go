package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
)

func runLine(line string) (code int, stdout, stderr string) {
	var out, errOut bytes.Buffer
	code = run(append([]string{}, strings.Fields(line)...), &out, &errOut)
	return code, out.String(), errOut.String()
}

func TestWrongUsageExitsWithTwoAndNamesTheMistake(t *testing.T) {
	for line, want := range map[string]string{
		"statsu":                            "status",
		"fsck a":                            "scrub",
		"help statsu":                       "status",
		"completion csh":                    "bash, zsh",
		"format --data x a b":               "--data must be a whole number",
		"format /dev/null b":                "is a device",
		"format":                            "DISK is missing",
		"format --parity 0 a b":             "--parity must be at least 1",
		"format --code zfs a b":             "auto, ia, clay or rs",
		"format http://host/a b":            "ssh://",
		"format nas:/a b":                   "ssh://nas/a",
		"mount a":                           "MOUNTPOINT is missing",
		"mount --minimize time a b":         "reads or traffic",
		"mount -o fast a b":                 `"fast"`,
		"mount --metrics 9633 a b":          "127.0.0.1:9633",
		"mount --scrub-every 7 a b":         "7d",
		"unmount a b":                       `unexpected argument "b"`,
		"iostat a 0":                        "SECONDS must be",
		"iostat a 1 none":                   "COUNT must be",
		"clear":                             "MOUNTPOINT is missing",
		"status --yaml a":                   "--yaml",
		"replace a":                         "OLD is missing",
		"scrub --pause --cancel a":          "either",
		"scrub --rate fast a":               "50MiB",
		"reshape a":                         "--data",
		"extract a":                         "--to",
		"completion bash extra":             "extra",
		"offline --ssh-command=ssh mnt dir": "unknown flag",
	} {
		if code, stdout, stderr := runLine(line); code != exitUsage || stdout != "" || !strings.Contains(stderr, want) || !strings.Contains(stderr, "--help") {
			t.Errorf("msrfs %s exited with %d, and printed %q and %q; want %q", line, code, stdout, stderr, want)
		}
	}
}

func TestEveryVerbHasAnExample(t *testing.T) {
	root := newRootCommand()
	completeBuiltIns(root)
	for _, verb := range root.Commands() {
		if code, stdout, _ := runLine(verb.Name() + " --help"); code != exitDone || !strings.Contains(verb.Example, "msrfs "+verb.Name()) || !strings.Contains(stdout, verb.Example) {
			t.Errorf("the help of %s has no example of it:\n%s", verb.Name(), stdout)
		}
	}
}

func TestVersionNamesTheFormatAndTheKernel(t *testing.T) {
	if code, stdout, _ := runLine("--version"); code != exitDone || !strings.Contains(stdout, "format version: 2\nvector kernel: ") {
		t.Fatalf("exit code %d: %s", code, stdout)
	}
}

func TestStatesHaveTheirExitCodes(t *testing.T) {
	for state, want := range map[report.State]int{report.Healthy: 0, report.Rebuilding: 3, report.Degraded: 3, report.Damaged: 4, report.Failed: 4} {
		if got := healthCode(report.Status{State: state}); got != want {
			t.Errorf("%s gives %d, want %d", state, got, want)
		}
	}
	if got := exitCodeOf(errors.Join(errors.New("context"), usageErrorf("cause"))); got != 2 {
		t.Errorf("a wrapped usage error gives %d", got)
	}
}

func TestADiskIsNamedByPathOrID(t *testing.T) {
	t.Chdir("/")
	disks := []report.Disk{{ID: "abcd000000000001", Path: "/no/d1"}, {ID: "abcd100000000002", Path: "ssh://host/d2"}}
	for arg, want := range map[string]string{
		"no/./d1/": "/no/d1", "ssh://host/d2/": "ssh://host/d2", "abcd000000000001": "abcd000000000001", "abcd1": "abcd100000000002",
		"abcd": "", "/no/d3": "",
	} {
		if got, err := member(disks, arg); got != want || (err != nil) != (want == "") {
			t.Errorf("%s is taken for %q, %v; want %q", arg, got, err, want)
		}
	}
}

func TestTheDaemonGetsTheCommandLineThatItsParentGot(t *testing.T) {
	parent := newMountCommand()
	if err := parent.ParseFlags([]string{"-o", "ro,noexec", "-o", "nodev", "--on-event", `echo "a, b"`, "--scrub-every=14d", "--deadline=90s"}); err != nil {
		t.Fatal(err)
	}
	want := []string{"mount", "--deadline=1m30s", `--on-event=echo "a, b"`, "--options=ro,noexec,nodev", "--scrub-every=14d", "--", "-d1", "mnt"}
	if got := commandLine(parent, []string{"-d1", "mnt"}); !slices.Equal(got, want) {
		t.Fatalf("got %q", got)
	}
}

func TestTheMountHelperTranslatesFstab(t *testing.T) {
	got, err := mountHelperArgs([]string{"/a:/b,ssh://h:22/c:ssh://[::1]/d", "/no/mnt", "-n", "-o", `ro,nofail,_netdev,state=/s,on-event="a, b"`})
	want := []string{"mount", "--options=ro", "--options=nofail", "--options=_netdev", "--state=/s", "--on-event=a, b", "--", "/a", "/b", "ssh://h:22/c", "ssh://[::1]/d", "/no/mnt"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for line, fails := range map[string]bool{"/a /m -f": false, "/a /m -sf -o odd": false, "/a /m -o odd": true, "/a /m -o remount": true, "/a": true} {
		if args, err := mountHelperArgs(strings.Fields(line)); args != nil || (err != nil) != fails {
			t.Errorf("mount.msrfs %s gives %q, %v", line, args, err)
		}
	}
}

func TestTheMountHelperKeepsALabelWithCommasWhole(t *testing.T) {
	const option = `context="u:r:t:s0:c1,c2"`
	got, err := mountHelperArgs([]string{"/a", "/no/mnt", "-o", option})
	if err != nil || !slices.Contains(got, "--options="+option) {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzFstabFields(f *testing.F) {
	f.Add(`/a:/b,ssh://h:22/c`)
	f.Add(`ro,on-event="a,b",,"`)
	f.Fuzz(func(t *testing.T, field string) {
		strip := strings.NewReplacer(",", "", ":", "", `"`, "").Replace
		for _, parts := range [][]string{splitDisks(field), splitOptions(field)} {
			if slices.Contains(parts, "") || strip(strings.Join(parts, "")) != strip(field) {
				t.Fatalf("%q splits into %q", field, parts)
			}
		}
	})
}

func TestTheDefaultSSHNeitherPromptsNorTakesATerminal(t *testing.T) {
	bin := t.TempDir()
	if err := os.Symlink("/bin/echo", filepath.Join(bin, "ssh")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin)
	// What the stand-in prints comes back as the reason why it is no msrfs.
	if code, _, stderr := runLine("status ssh://host.invalid/d"); code != exitFailed || !strings.Contains(stderr, "-T -o BatchMode=yes") {
		t.Fatalf("exit code %d: %s", code, stderr)
	}
}

func FuzzDuration(f *testing.F) {
	for _, seed := range []string{"0", "90s", "48h", "65535d", "1.5d", "-1s", "2562047h", "2400000h"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var parsed, again duration
		if parsed.Set(text) != nil {
			return
		}
		// The daemon is handed its flags as they print.
		if err := again.Set(parsed.String()); err != nil || again != parsed || parsed < 0 {
			t.Fatalf("%q is %d, prints as %s, and reads back as %d, %v", text, parsed, &parsed, again, err)
		}
	})
}

func FuzzDiskPath(f *testing.F) {
	for _, seed := range []string{"d1/", "/a/../b", "ssh://h/a//", "ssh://h/", "h:/a", "a/b://c"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, arg string) {
		path, err := diskPath(arg)
		if err != nil {
			return
		}
		if again, err := diskPath(path); (again != path || err != nil) && !isDevice(path) {
			t.Fatalf("%q is %q, and that is %q, %v", arg, path, again, err)
		}
		if !filepath.IsAbs(path) && !strings.HasPrefix(path, "ssh://") {
			t.Fatalf("%q is %q, which depends on the working directory", arg, path)
		}
	})
}
