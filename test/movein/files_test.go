package movein

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

const everyKind = `
	mkdir -p dir/sub shared locked
	echo text >dir/file; ln dir/file dir/sub/link; ln dir/file link
	printf odd >"$(printf 'new\nline\377')"; : >empty
	ln -s /nowhere dangling; ln -s dir todir; mkfifo fifo; mknod device b 259 70000
	truncate -s 1G sparse; echo middle | dd of=sparse bs=1M seek=500 conv=notrunc status=none
	echo inside >shared/old; echo inside >locked/file; echo program >setuid
	chown 12:34 dir/file setuid shared; chown -h 56:78 dangling; chmod 6750 setuid; chmod 2770 shared; chmod 555 locked
	setfattr -n user.note -v kept dir/file dir; setfattr -h -n trusted.note -v kept dangling
	setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 setuid
	setfacl -m u:99:rw dir/file; setfacl -d -m g:98:rx shared
	find . -mindepth 1 -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +`

// describe prints all that an import keeps.
const describe = `
	export LC_ALL=C
	find . -mindepth 1 \( -type d -printf '%p %M %U %G %T@\n' -o -printf '%p %M %U %G %T@ %s %n %l\n' \) | sort
	find . -mindepth 1 -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
	stat -c '%t %T' device; cat link setuid; dd if=sparse bs=1M skip=500 count=1 status=none | cksum`

func TestAMoveKeepsAllThatAFileHas(t *testing.T) {
	t.Parallel()
	v, from := rig.Mounted(t, 3), filepath.Join(rig.Loop(t, "ext4", 32*rig.MiB).Dir, "top")
	rig.Check(t, os.Mkdir(from, 0o751))
	sh(t, from, everyKind)
	want := sh(t, from, describe)
	sh(t, from, "touch -a -d 1999-01-01 empty")
	// Nothing may be inherited from the volume.
	sh(t, v.Mnt, "setfacl -d -m u:77:rwx . && chmod g+s .")

	expect.Contains(t, v.Must("import", "--dry-run", "--to", "a/b", v.Mnt, from), "Would import 11 files")
	if exists(v.Mnt, "a") {
		t.Error("a dry run made the destination")
	}
	// The move finds its copies there already, but for some names of a hard link.
	v.Must("import", "--to", "a/b", v.Mnt, from)
	sh(t, v.Path("a/b"), "rm link dir/file; touch -d '2001-02-03 04:05:06.123456789' dir")
	if sh(t, from, describe) != want {
		t.Error("copying changed the source")
	}
	v.Must("import", "--move", "--to", v.Path("a/b"), v.Mnt, from)
	sh(t, v.Path("a/b"), "touch -d '2001-02-03 04:05:06.123456789' dir")
	v.Remount()
	if got := sh(t, v.Path("a/b"), describe); got != want {
		t.Errorf("the volume has\n%s\nand the source had\n%s", got, want)
	}
	sh(t, v.Path("a/b"), `test link -ef dir/sub/link; test "$(stat -c %b sparse)" -le 16; test "$(stat -c %a .)" = 751; stat -c %x empty | grep ^1999`)
	if left := sh(t, from, "ls -A"); left != "" {
		t.Errorf("the source still holds %q", left)
	}
}

func TestWhatClashesOrIsInUseStaysAndIsListed(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	sh(t, v.Dir, `
		mkdir -p a/both b/both b/mixed a/other; echo a >a/both/x; echo b >b/both/y
		echo a >a/twice; echo b >b/twice; echo a >a/mixed; echo b >b/mixed/x
		echo theirs >a/taken; echo ours >mnt/taken
		echo one >a/alike; echo two >mnt/alike; touch -r a/alike mnt/alike
		mkdir a/led; echo a >a/led/astray; ln -s ../b mnt/led
		echo a >a/open; mount -t tmpfs other a/other; echo a >a/other/x`)
	open, err := os.OpenFile(filepath.Join(v.Dir, "a/open"), os.O_WRONLY, 0)
	rig.Check(t, err)
	out := v.Expect(1, "import", "--move", v.Mnt, "a", "b").Stdout
	rig.Check(t, open.Close())
	expect.Contains(t, out, "b/twice: two sources have this path", "b/mixed: two sources", "a/taken: the volume has another", "a/alike: the volume has another",
		"a/led: the volume has another", "a/open: a program has it open", "a/other: it is another filesystem")
	for dir, want := range map[string]string{
		"a":   "./alike:one ./led/astray:a ./open:a ./other/x:a ./taken:theirs",
		"b":   "./mixed/x:b ./twice:b",
		"mnt": "./alike:two ./both/x:a ./both/y:b ./mixed:a ./taken:ours ./twice:a",
	} {
		if got := strings.Join(strings.Fields(sh(t, filepath.Join(v.Dir, dir), "grep -r . . | LC_ALL=C sort")), " "); got != want {
			t.Errorf("%s holds %s, want %s", dir, got, want)
		}
	}
}

func TestTheVolumesOwnDirectoriesAreLeftAlone(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	v.Must("format", "other1", "other2")
	v.Must("offline", v.Mnt, "d3")
	sh(t, v.Dir, "echo text >file; mkdir mnt/inside")
	for source, want := range map[string]string{"d1": "is a disk", "d3/shards": "is a disk", "state": "state directory", "mnt/inside": "in the volume already", "none": "no such file"} {
		expect.Contains(t, v.Expect(1, "import", "--move", v.Mnt, source).Stderr, want)
	}
	expect.Contains(t, v.Expect(1, "import", v.Mnt, ".", v.Dir).Stderr, "name it once")
	v.Expect(2, "import", "--to", "../out", v.Mnt, ".")
	expect.Contains(t, v.Expect(0, "import", "--move", v.Mnt, v.Dir).Stderr, "other1 is a disk")
	if got := sh(t, v.Mnt, "ls -A"); got != "file\ninside\n" || !exists(v.Dir, "other1/label") || !exists(v.Dir, "d3/label") {
		t.Errorf("the volume holds %q", got)
	}

	// A union that has the volume as a branch would remove the copy along with the source.
	sh(t, v.Dir, `mkdir union branch; mount -t overlay -o "lowerdir=$PWD/mnt:$PWD/branch" union union`)
	expect.Contains(t, v.Expect(1, "import", v.Mnt, "union/inside").Stderr, "shows the volume's own files")
	sh(t, v.Dir, "umount union")
}
