package snapshots

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestASnapshotKeepsAllOfItsMomentAndStaysOutOfTheWay(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	populate(t, v.Mnt)
	before := describe(t, v.Mnt)
	sh(t, v.Mnt, "test ! -e .msrfs")
	same(t, "the name", "one\n", v.Must("snapshot", "create", v.Mnt, "one"))
	same(t, "what find sees", before, describe(t, v.Mnt))
	expect.Contains(t, v.Expect(1, "snapshot", "create", v.Mnt, "one").Output(), "already")
	v.Expect(2, "snapshot", "create", v.Mnt, "a/b")
	sh(t, v.Mnt, `test "$(stat -c %i big)" != "$(stat -c %i .msrfs/snapshots/one/big)"
		echo more >> big; chmod 700 a; setfacl -b big; setfattr -x user.note a/text; mv a/b moved; rm sparse; touch new`)
	same(t, "the diff", "M\ta\nM\ta/text\nM\tbig\nR\tmoved\nM\tmoved/link\n+\tnew\n-\tsparse\n", v.Must("snapshot", "diff", v.Mnt, "one"))
	expect.Contains(t, v.Must("snapshot", "diff", "--json", v.Mnt, "one"), `{"change":"R","path":"moved","from":"a/b"}`)
	sh(t, v.Mnt, "rm -rf ./*")
	v.Kill()
	v.Mount()
	same(t, "the snapshot", before, describe(t, at(v, "one")))

	for _, change := range []string{"touch x", "rm big", "echo x >> big", "chmod 0 big", "mv big a", "mkdir ../x", "setfattr -n user.x big"} {
		expect.Contains(t, sh(t, at(v, "one"), "! ("+change+") 2>&1"), "Read-only file system")
	}
	sh(t, v.Mnt, "rm -rf ./*")
	v.Wait()
	held := v.Status().Space
	if used := list(t, v)[0].UsedBytes; used < 6*rig.MiB || used > 7*rig.MiB || used != held.SnapshotBytes {
		t.Errorf("the snapshot holds %d bytes by list, and %+v by status", used, held)
	}
	sh(t, v.Mnt, "cp --reflink=auto .msrfs/snapshots/one/big .; cmp big .msrfs/snapshots/one/a/clone")
	if v.Wait(); v.Status().Space.StoredBytes != held.StoredBytes || list(t, v)[0].UsedBytes > rig.MiB {
		t.Errorf("the copy does not share: %+v", v.Status().Space)
	}
	v.Must("snapshot", "delete", v.Mnt, "one")
	sh(t, v.Mnt, "test ! -e .msrfs; rm big; mkdir .msrfs; echo real > .msrfs/file; msrfs snapshot create . two; grep -q real .msrfs/file; rm -r .msrfs; grep -q real .msrfs/snapshots/two/.msrfs/file")
	v.Must("snapshot", "delete", v.Mnt, "two")
	if v.Wait(); len(shards(t, v)) > 0 {
		t.Errorf("shards are left: %v", shards(t, v))
	}
}

func mapped(t *testing.T, path string) (*os.File, []byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	rig.Check(t, err)
	p, err := unix.Mmap(int(f.Fd()), 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	rig.Check(t, err)
	t.Cleanup(func() { _, _ = unix.Munmap(p), f.Close() })
	return f, p
}

func TestASnapshotHasWhatIsOnlyInThePageCache(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"writethrough", "writeback"} {
		v := rig.New(t, 3)
		v.Format()
		v.Mount("-o", mode)
		rig.WriteFile(t, v.Path("f"), 1, 4096)
		f, p := mapped(t, v.Path("f"))
		copy(p, "stored")
		_, err := f.WriteAt([]byte("written"), 4096)
		rig.Check(t, err)
		v.Must("snapshot", "create", v.Mnt, "s")
		got, err := os.ReadFile(at(v, "s", "f"))
		if rig.Check(t, err); !bytes.HasPrefix(got, []byte("stored")) || !bytes.HasSuffix(got, []byte("written")) {
			t.Errorf("%s: the snapshot lacks what was written", mode)
		}
	}
}

func TestARollbackLeavesNothingStaleAndCanBeUndone(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"writethrough", "writeback"} {
		v := rig.New(t, 3)
		v.Format()
		v.Mount("-o", mode)
		populate(t, v.Mnt)
		sh(t, v.Mnt, "sync big a/text sparse")
		v.Must("snapshot", "create", v.Mnt, "good")
		good := describe(t, at(v, "good"))
		sh(t, v.Mnt, `rm -r a/b; echo spoilt > a/text; truncate -s 1M big; setfacl -b big; mv empty other; echo new > empty; test ! -e a/b; sync big a/text empty`)
		open, p := mapped(t, v.Path("big"))
		copy(p, "dirty")
		rig.Check(t, open.Sync())
		describe(t, v.Mnt)
		said := v.Must("snapshot", "rollback", v.Mnt, "good")
		same(t, mode+": the tree", good, describe(t, v.Mnt))
		got := make([]byte, 5)
		if _, err := open.ReadAt(got, 0); err == nil && !bytes.Equal(got, rig.Bytes(1, 5)) || err != nil && mode == "writethrough" {
			t.Errorf("%s: a file that stayed open gives %q, %v", mode, got, err)
		}
		undo := names(t, v)[1]
		expect.Contains(t, said, undo)
		v.Must("snapshot", "rollback", v.Mnt, undo)
		same(t, mode+": the tree after undoing", describe(t, at(v, undo)), describe(t, v.Mnt))
		if sh(t, v.Mnt, "head -c 5 big; cat a/text") != "dirtyspoilt\n" || len(names(t, v)) != 3 {
			t.Errorf("%s: undoing lost something: %v", mode, names(t, v))
		}
	}
}

func TestStatusNamesTheSnapshotsThatFillAVolumeAndDeletingThemWorks(t *testing.T) {
	t.Parallel()
	v := rig.On(t, rig.Tmpfs(t, 32*rig.MiB), rig.Tmpfs(t, 32*rig.MiB), rig.Tmpfs(t, 32*rig.MiB))
	v.Format()
	v.Mount()
	v.Must("snapshot", "create", v.Mnt, "innocent")
	sh(t, v.Mnt, `head -c 36M /dev/urandom > old; msrfs snapshot create . first; msrfs snapshot create . second; rm old
		! cat /dev/urandom > new 2>/dev/null; msrfs wait . 2>/dev/null`)
	s := v.Status()
	expect.Contains(t, strings.Join(s.Problems, "\n"), "snapshots hold 36 MiB")
	if len(s.Advice) == 0 || !slices.Contains(s.Advice[0].Command, "second") {
		t.Fatalf("the advice is %+v", s.Advice)
	}
	v.Must(s.Advice[0].Command...)
	v.Kill()
	v.Mount()
	rig.WriteFile(t, v.Path("fits"), 2, 30*rig.MiB)
}

func TestSnapshotsAreRepairedReportedAndExtracted(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4, "--data", "2", "--parity", "1")
	populate(t, v.Mnt)
	v.Must("snapshot", "create", v.Mnt, "one")
	before := describe(t, v.Mnt)
	sh(t, v.Mnt, "rm -r a sparse")
	v.Must("snapshot", "create", v.Mnt, "two")
	v.Wait()
	stored := v.Status().Space.StoredBytes
	v.Must("reshape", "--data", "3", v.Mnt)
	sh(t, v.Dir, "rm -r d2; mkdir d2")
	v.Wait()
	v.Must("scrub", v.Mnt)
	v.Must("snapshot", "create", v.Mnt, "three")
	if now, sent := v.Status().Space.StoredBytes, len(v.Must("send", "--since", "two", v.Mnt, "three")); now != stored || sent > 1024 {
		t.Errorf("after a reshape %d bytes are stored, not %d, and the stream has %d", now, stored, sent)
	}
	v.Remount()
	same(t, "the snapshot", before, describe(t, at(v, "one")))
	v.Unmount()

	extract := func(code int, to string, flags ...string) string {
		return v.Expect(code, slices.Concat([]string{"extract", "--to", to}, flags, v.Disks)...).Output()
	}
	extract(0, "part", "--snapshot", "one", "--path", "/a/b", "--path", "sparse")
	same(t, "the part", ".\n./a\n./a/b\n./a/b/link\n./a/b/symlink\n./sparse\n", sh(t, v.Dir, "cd part; seq 50000 | cmp - a/b/link; find . | sort"))
	expect.Contains(t, extract(1, "none", "--path", "a"), "--path a")
	expect.Contains(t, extract(1, "none", "--snapshot", "four"), "one two three")
	sh(t, v.Dir, "test ! -e none; rm d1/shards/* d2/shards/* d3/shards/*")
	v.Mount()
	v.Run("wait", v.Mnt)
	if damaged := v.Status().DamagedFiles; !slices.ContainsFunc(damaged, func(p string) bool { return strings.HasPrefix(p, ".msrfs/snapshots/one/a/") }) {
		t.Errorf("the damaged files are %q", damaged)
	}
}

// smbd serves one client on a socket of the test's own, as it does under inetd.
func TestSambaShowsAutomaticSnapshotsAsPreviousVersions(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Mnt, "mkdir docs; echo earlier > docs/letter; msrfs set . snapshots=hourly:24,daily:7; echo later > docs/letter")
	same(t, "the settings", "snapshots=hourly:24,daily:7\ncompression=off\nscrub-hours=any\n", v.Must("get", v.Mnt))
	version := names(t, v)[0]
	page, err := os.ReadFile("../../docs/snapshots.md")
	rig.Check(t, err)
	share := regexp.MustCompile(`(?s)\[tank\].*?\n\n`).Find(page)
	config := "[global]\nmap to guest = bad user\nguest account = root\nguest ok = yes\nload printers = no\ndisable spoolss = yes\n"
	for _, dir := range []string{"private dir", "lock directory", "state directory", "cache directory", "pid directory", "ncalrpc dir"} {
		config += dir + " = " + rig.Scratch(t) + "\n"
	}
	path := filepath.Join(v.Dir, "smb.conf")
	rig.Check(t, os.WriteFile(path, []byte(config+strings.ReplaceAll(string(share), "/srv/tank", v.Mnt)), 0o644))

	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Check(t, err)
	defer listener.Close() //nolint:errcheck // it has served
	client := rig.Start(t, exec.Command("smbclient", "-s", path, "-N", "-p", fmt.Sprint(listener.Addr().(*net.TCPAddr).Port), "//127.0.0.1/tank",
		"-c", fmt.Sprintf(`allinfo docs/letter; get %s/docs/letter %s/fetched`, version, v.Dir)))
	rig.Check(t, listener.SetDeadline(time.Now().Add(time.Minute)))
	conn, err := listener.AcceptTCP()
	rig.Check(t, err)
	socket, err := conn.File()
	rig.Check(t, err)
	found, _ := exec.LookPath("smbd")
	smbd := exec.Command(cmp.Or(found, "/usr/sbin/smbd"), "--no-process-group", "-s", path, "-l", v.Dir)
	// As it ends, smbd signals its whole process group.
	smbd.Stdin, smbd.SysProcAttr = socket, &syscall.SysProcAttr{Setsid: true}
	server := rig.Start(t, smbd)
	rig.Check(t, errors.Join(socket.Close(), conn.Close()))
	expect.Contains(t, client.Wait().Output(), version+"\n")
	server.Wait()
	same(t, "the previous version", "earlier\n", sh(t, v.Dir, "cat fetched"))
}
