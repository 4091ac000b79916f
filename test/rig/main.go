// Package rig runs the real msrfs binary on real mounts, for tests. It gives
// them scratch space, drives, volumes, seeded files and a write load, and it
// releases every mount, loop device and daemon however the test ends.
//
// A package that uses it needs root, and this:
//
//	func TestMain(m *testing.M) { rig.Main(m) }
package rig

import (
	"errors"
	"flag"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Units of size.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
)

// rootVariable holds the directory that all scratch space lies in.
const rootVariable = "MSRFS_RIG_ROOT"

// Main runs the tests in a child process and cleans up after it, because a
// panic, a timeout or Ctrl-C skips the tests' own cleanups.
func Main(m *testing.M) {
	if os.Getenv(rootVariable) != "" {
		os.Exit(m.Run())
	}
	code, err := supervise()
	if err != nil {
		fmt.Fprintln(os.Stderr, "rig:", err)
		code = 1
	}
	os.Exit(code)
}

func supervise() (code int, err error) {
	if os.Geteuid() != 0 {
		return 0, errors.New("these tests mount filesystems and need root: run `make test`, which uses sudo")
	}
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	root, err := makeRoot()
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, release(root)) }()

	child := exec.Command(self, os.Args[1:]...)
	child.Env = append(os.Environ(), rootVariable+"="+root)
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGHUP, syscall.SIGPIPE)
	if err := child.Start(); err != nil {
		return 0, err
	}
	go func() {
		_ = child.Process.Signal(<-signals)
		// A process that waits on a daemon cannot exit until the daemon does.
		_ = killStartedIn(root)
	}()
	if child.Wait() != nil {
		code = 1
	}
	return code, nil
}

func makeRoot() (string, error) {
	root, err := os.MkdirTemp("", "msrfs-")
	if err != nil {
		return "", err
	}
	// Some tests act as other users.
	if err := os.Chmod(root, 0o755); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(root)
}

func root(t testing.TB) string {
	t.Helper()
	dir := os.Getenv(rootVariable)
	if dir == "" {
		t.Fatal("this package's TestMain must call rig.Main")
	}
	return dir
}

var build = sync.OnceValues(func() (string, error) {
	if given := os.Getenv("MSRFS_BIN"); given != "" {
		return filepath.Abs(given)
	}
	path := filepath.Join(os.Getenv(rootVariable), "msrfs")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/msrfs/msrfs/cmd/msrfs")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building msrfs: %w\n%s", err, out)
	}
	return path, nil
})

// Binary returns the path of msrfs: $MSRFS_BIN, or else one built for this run.
func Binary(t testing.TB) string {
	t.Helper()
	root(t)
	path, err := build()
	Check(t, err)
	return path
}

// Full reports whether MSRFS_FULL=1 asks for the full sizes.
func Full() bool { return os.Getenv("MSRFS_FULL") == "1" }

// Size picks the quick or the full value of a test's parameter.
func Size[T any](quick, full T) T {
	if Full() {
		return full
	}
	return quick
}

// Seed returns and logs the test's seed: $MSRFS_SEED, or else a fresh one in a
// full run and a fixed one in a quick run.
func Seed(t testing.TB) uint64 {
	t.Helper()
	name := fnv.New64a()
	name.Write([]byte(t.Name()))
	seed := Size(name.Sum64(), rand.Uint64())
	if given := os.Getenv("MSRFS_SEED"); given != "" {
		var err error
		seed, err = strconv.ParseUint(given, 10, 64)
		Check(t, err)
	}
	t.Logf("replay with MSRFS_SEED=%d", seed)
	return seed
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// patience bounds every wait. It is there to end a hang, not to judge speed.
func patience() time.Duration { return Size(3*time.Minute, 30*time.Minute) }

// Eventually waits until done reports true. what completes "waiting until".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !poll(done) {
		t.Fatalf("gave up after %v of waiting until %s", patience(), what)
	}
}

func poll(done func() bool) bool {
	pause := time.Millisecond
	for limit := time.Now().Add(patience()); !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(limit) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// MainSideBySide is Main for tests that spend most of their time waiting on a daemon. It
// runs four at once, unless the command line says otherwise.
func MainSideBySide(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	Main(m)
}
