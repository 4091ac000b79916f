package remote

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
)

func TestFailedLoginsBackOffUntilSomeoneAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		far, _ := newFarSide(t, fake.New(1).Open)
		logins, reachable := 0, false
		dialer := newDialer(func(a address) (transport, error) {
			if logins++; !reachable {
				return nil, errors.New("no route")
			}
			return far.dial(a)
		})
		for range 600 {
			time.Sleep(time.Second)
			if _, err := dialer.Open(prefix+dir, true); !errors.Is(err, disk.ErrGone) || !strings.Contains(err.Error(), "no route") {
				t.Fatalf("got %v", err)
			}
		}
		if logins < 20 || logins > 30 {
			t.Errorf("%d logins in ten minutes", logins)
		}
		reachable = true
		dialer.RetryNow()
		b, err := dialer.Open(prefix+dir, true)
		must(t, err)
		must(t, b.Close())
		time.Sleep(2 * parkTime)
	})
}

func TestManyDisksOfOneHostStayWithinItsLimitOnLogins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const maxStartups = 10
		far, _ := newFarSide(t, fake.New(1).Open)
		var starting atomic.Int32
		dialer := newDialer(func(a address) (transport, error) {
			defer starting.Add(-1)
			if starting.Add(1) > maxStartups {
				return nil, errors.New("connection reset")
			}
			time.Sleep(time.Second)
			return far.dial(a)
		})
		var opening sync.WaitGroup
		for i := range 3 * maxStartups {
			opening.Go(func() {
				b, err := dialer.Open(prefix+dir+strconv.Itoa(i), true)
				if err == nil {
					err = b.Close()
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		opening.Wait()
		time.Sleep(2 * parkTime)
	})
}

func TestWatchingAMissingDirectoryTakesOneLogin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := fake.New(1)
		far, dialer := newFarSide(t, w.Open)
		for range 60 {
			if _, err := dialer.Open(prefix+dir, false); !errors.Is(err, disk.ErrGone) {
				t.Fatalf("got %v", err)
			}
			time.Sleep(time.Second)
		}
		if len(far.wires) != 1 {
			t.Errorf("%d logins", len(far.wires))
		}
		far.hangUp()
		w.Add(dir, fake.DefaultCapacity)
		b, err := dialer.Open(prefix+dir, false)
		must(t, err)
		must(t, b.Close())
		time.Sleep(2 * parkTime)
		dialer.mu.Lock()
		defer dialer.mu.Unlock()
		if len(dialer.parked) > 0 {
			t.Error("an unused link was kept")
		}
	})
}

// The commands here stand in for ssh, and connect to nothing.
func TestAFailedLoginSaysWhy(t *testing.T) {
	for command, want := range map[string]string{
		`echo 'Permission denied (publickey).' >&2; exit 255; :`: "Permission denied (publickey).",
		`echo 'Welcome!'; cat >/dev/null; :`:                     `"Welcome!\n"; a login script`,
		`echo 'msrfs serve protocol 99'; cat >/dev/null; :`:      `protocol "99"`,
		`no-such-program-for-msrfs`:                              "msrfs on the far side's PATH",
	} {
		a, err := parseAddress(prefix + dir)
		must(t, err)
		started, err := startSSH(command, a)
		must(t, err)
		if !strings.Contains(command, "cat") {
			// Otherwise a busy machine could hold up its last words for too long.
			<-started.(*sshProcess).exited
		}
		if _, err := connect(started, time.Hour); !errors.Is(err, disk.ErrGone) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", command, err)
		}
	}
}

func TestAURLCannotBecomeAnOption(t *testing.T) {
	for _, url := range []string{
		"ssh://-oBatchMode=no/d", "ssh://-l@host/d", "ssh://user@-F/d", "ssh://a b/d", "ssh://a;b/d", "ssh://$(b)@a/d", "ssh://[-x]/d",
		"ssh://host", "ssh:///d", "ssh://host:/d", "ssh://host:0/d", "ssh://host:65536/d", "ssh://host:22x/d", "ssh://host/a\nb", "ssh://u:pw@host/d",
	} {
		if a, err := parseAddress(url); err == nil {
			t.Errorf("%q parsed as %+v", url, a)
		}
	}
	for url, want := range map[string][]string{
		"ssh://host/":                  {"--", "host", "msrfs serve '/'"},
		"ssh://me@a.example:2222/d/e/": {"-p", "2222", "--", "me@a.example", "msrfs serve '/d/e'"},
		"ssh://[::1]:22/a%20b?c#d":     {"-p", "22", "--", "::1", "msrfs serve '/a%20b?c#d'"},
	} {
		if a, err := parseAddress(url); err != nil || !slices.Equal(a.sshArguments("serve"), want) {
			t.Errorf("%q gave %q, %v", url, a.sshArguments("serve"), err)
		}
	}
}

func TestAPathPassesThroughBothShellsAsText(t *testing.T) {
	const path = `/it's a "$HOME" $(echo x) ` + "`echo y`" + ` \' ; * ! é`
	record := filepath.Join(t.TempDir(), "command")
	t.Setenv("RECORD", record)
	a, err := parseAddress(prefix + path)
	must(t, err)
	started, err := startSSH(`keep() { printf %s "$3" >"$RECORD"; }; keep`, a)
	must(t, err)
	<-started.(*sshProcess).exited
	command, err := os.ReadFile(record)
	must(t, err, started.Close())
	words, err := exec.Command("/bin/sh", "-c", `msrfs() { printf '%s|' "$@"; }; `+string(command)).Output()
	if err != nil || string(words) != "serve|"+path+"|" {
		t.Fatalf("the far side got %q, %v", words, err)
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("ssh://me@host:22/a b")
	f.Add("ssh://[fe80::1%eth0]/'")
	f.Fuzz(func(t *testing.T, url string) {
		a, err := parseAddress(url)
		if err != nil {
			return
		}
		for _, word := range []string{a.user, a.host, a.port} {
			if strings.HasPrefix(word, "-") || strings.ContainsAny(word, " \t\n'\"`$;&|<>()*?\\!#~") {
				t.Fatalf("%q yields %q", url, word)
			}
		}
		if a.host == "" || !strings.HasPrefix(a.dir, "/") {
			t.Fatalf("%q yields %+v", url, a)
		}
	})
}
