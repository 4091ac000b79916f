package movein

import (
	"os/exec"
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestNothingIsMovedOutOfAMergerfsPool(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Dir, `mkdir a b pool; echo shown >a/f; echo hidden >b/f; mergerfs "$PWD/a:$PWD/b" pool`)
	defer sh(t, v.Dir, "umount pool")
	expect.Contains(t, v.Expect(1, "import", "--move", v.Mnt, "pool").Stderr, "mergerfs pool", "directories of the drives")
	v.Must("import", v.Mnt, "pool")
	expect.Contains(t, sh(t, v.Dir, "cat a/f b/f mnt/f"), "shown\nhidden\nshown\n")
}

func TestAFileIsNotTakenForItsOwnCopy(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	// Over sftp a time in whole seconds is kept, and the change time is made up.
	sh(t, v.Dir, `
		mkdir -p view mnt/share/dir; echo only >mnt/share/dir/f; touch -d 2001-01-01 mnt/share/dir/f mnt/share/dir
		printf '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n' >sftp`)
	sshfs := rig.Start(t, exec.Command("sshfs", "-f", "-o", "ssh_command=sh "+v.Dir+"/sftp", "none:"+v.Path("share"), v.Dir+"/view"))
	rig.Eventually(t, "sshfs has mounted", func() bool { return rig.IsMounted(t, v.Dir+"/view") || sshfs.Exited() })
	defer sshfs.Wait()
	defer sh(t, v.Dir, "umount view")
	expect.Contains(t, v.Expect(1, "import", "--move", "--to", "share", v.Mnt, "view").Stdout, "view/dir/f: it is the volume's own file", "Moved 0 files")
	expect.Contains(t, sh(t, v.Path("share/dir"), "echo $(ls -A) $(cat f) $(date -r . +%Y)"), "f only 2001")
	if exists(v.Mnt, "share/dir/.msrfs-import-probe") {
		t.Error("the probe is left")
	}
}

func TestASnapshotIsNoPlaceToMoveTo(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Dir, "mkdir from; echo text >from/f")
	v.Must("import", v.Mnt, "from")
	v.Must("snapshot", "create", v.Mnt, "old")
	expect.Contains(t, v.Expect(1, "import", "--move", "--to", ".msrfs/snapshots/old", v.Mnt, "from").Stdout, "read-only")
	expect.Contains(t, sh(t, v.Dir, "cat from/f"), "text")
}

func TestTheKeyIsNotMovedIntoItsVolume(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	sh(t, v.Dir, "mkdir home; echo a long enough key >home/real; ln -s real home/key; echo text >home/f")
	v.Format("--encrypt", "--compress", "zstd", "--key-file", "home/key")
	v.Mount("--key-file", "home/key")
	expect.Contains(t, v.Expect(1, "import", "--move", v.Mnt, "home").Stdout, "home/key: it is the volume's key", "home/real: it is the volume's key", "Moved 1 file")
	v.Kill()
	v.Mount("--key-command", "cat home/key")
	expect.Contains(t, sh(t, v.Mnt, "cat f"), "text")
	expect.Contains(t, v.Expect(0, "import", "--move", "--dry-run", v.Mnt, "home").Stderr, "first copy it elsewhere")
}

func TestAMergeThatDropsAnACLDrawsAWarning(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Dir, "mkdir -p a/x b/x a/y mnt/y; setfacl -d -m u:99:rx b/x; setfattr -n user.note -v 1 a/y")
	expect.Contains(t, v.Expect(0, "import", v.Mnt, "a", "b").Stderr, "b/x is merged with", "a/y is merged with")
}

func TestTheListOfNamesHasABound(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Dir, "mkdir -p from/a from/b; touch from/a/1 from/a/2 from/b/3")
	expect.Contains(t, v.Expect(1, "import", "--move", "--max-names", "4", v.Mnt, "from").Stderr, "too many files", "--to", "--max-names")
	if top := sh(t, v.Mnt, "ls -A"); top != "" {
		t.Errorf("a refused import has made %q", top)
	}
	expect.Contains(t, v.Must("import", "--move", "--max-names", "5", v.Mnt, "from"), "Moved 3 files")
}
