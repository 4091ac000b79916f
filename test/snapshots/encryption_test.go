package snapshots

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func encrypted(t *testing.T, disks int, flags ...string) *rig.Volume {
	t.Helper()
	v := rig.New(t, disks)
	sh(t, v.Dir, "echo passphrase-one > key; printf passphrase-one > bare; echo passphrase-two > other")
	v.Flags = []string{"--key-file", filepath.Join(v.Dir, "key")}
	v.Format(slices.Concat([]string{"--encrypt"}, v.Flags, flags)...)
	v.Mount()
	return v
}

func TestNoNameContentOrKeyIsOnTheDisksOrInTheStateDirectory(t *testing.T) {
	t.Parallel()
	// No word repeats within itself, so the journal's compression leaves each whole somewhere.
	const words = "quixotic-file|jumbled-folder|zephyr-words|vexing-key|waltz-value|glyph-target|fjord-snapshot"
	fill := func(v *rig.Volume) {
		sh(t, v.Mnt, `mkdir jumbled-folder; cd jumbled-folder; (yes zephyr-words || true) | head -c 3M > quixotic-file; sync quixotic-file; echo zephyr-words > tail; sync tail
			setfattr -n user.vexing-key -v waltz-value tail; ln -s glyph-target link; msrfs snapshot create .. fjord-snapshot; mv tail renamed; msrfs scrub ..`)
		v.Remount()
		sh(t, v.Dir, "mv d1/shards gone; mv d2/shards gone2; msrfs scrub mnt || true; cat mnt/jumbled-folder/* > /dev/null 2>&1 || true")
		v.Unmount()
	}
	search := func(v *rig.Volume) string {
		return sh(t, v.Dir, "grep -rahoE '"+words+"|passphrase-one' d? gone* state | sort -u || true")
	}
	plain, sealed := rig.Mounted(t, 3), encrypted(t, 3)
	fill(plain)
	fill(sealed)
	expect.Contains(t, search(plain), strings.Split(words, "|")...)
	same(t, "what is found", "", search(sealed))
}

func TestKeysOpenAVolumeUntilTheyAreRemoved(t *testing.T) {
	t.Parallel()
	v := encrypted(t, 3)
	populate(t, v.Mnt)
	before := describe(t, v.Mnt)
	first := strings.Fields(v.Must("key", "list", v.Mnt))[0]
	expect.Contains(t, v.Expect(1, "key", "remove", v.Mnt, first).Output(), "last key")
	expect.Contains(t, v.Expect(1, "key", "add", "--new-key-file", "bare", v.Mnt).Output(), "already the key "+first)
	v.Wait()
	data := rig.ReadTree(t, filepath.Join(v.Disks[0], "shards"))
	v.Must("key", "add", "--new-key-file", "other", v.Mnt)
	v.Must("offline", v.Mnt, v.Disks[2])
	expect.Contains(t, v.Expect(0, "key", "remove", v.Mnt, first).Output(), "d3 is absent")
	v.Kill()
	data.Verify(t, filepath.Join(v.Disks[0], "shards"))

	untouched := sh(t, v.Dir, "echo nonsense > wrong; find d? -type f | sort | xargs cksum")
	v.Flags = nil
	for _, refused := range [][]string{{"no key was given"}, {"key is wrong", "--key-file", "wrong"}, {"has been removed", "--key-file", "key"}, {"exit status 3", "--key-command", "exit 3"}} {
		expect.Contains(t, v.Expect(1, slices.Concat([]string{"mount"}, refused[1:], v.Disks, []string{v.Mnt})...).Output(), refused[0])
	}
	expect.Contains(t, v.Must("status", v.Disks[0], v.Disks[1]), "locked", v.Disks[2])
	v.Expect(3, "status", "--check", v.Disks[0], v.Disks[1])
	v.Must("extract", "--key-command", "printf passphrase-two", "--to", "copy", v.Disks[0], v.Disks[1])
	sh(t, v.Dir, "seq 50000 | cmp - copy/a/text")
	same(t, "the disks", untouched, sh(t, v.Dir, "find d? -type f | sort | xargs cksum"))

	// As at boot, the helper starts a daemon, which must not show the key.
	sh(t, v.Dir, `ln -s "$bin" mount.msrfs; ./mount.msrfs "$PWD/d?" "$PWD/mnt" -o "state=$PWD/state,key-file=$PWD/other"`)
	defer v.Run("unmount", v.Mnt)
	same(t, "the tree", before, describe(t, v.Mnt))
	sh(t, v.Dir, fmt.Sprintf("! grep -a passphrase-two /proc/%[1]d/cmdline /proc/%[1]d/environ", v.Status().PID))
	v.Must("online", v.Mnt, v.Disks[2])
	v.Wait()
	v.Must("unmount", v.Mnt)
	expect.Contains(t, v.Expect(1, "status", "--key-file", "key", v.Disks[2]).Output(), "key is wrong")

	plain := rig.New(t, 2)
	plain.Format()
	expect.Contains(t, v.Expect(1, "mount", "--key-file", "key", plain.Disks[0], plain.Mnt).Output(), "not encrypted")
}

func TestAPassphraseIsAskedForOnATerminalAndNotShown(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 2)
	typed := func(args []string, prompts ...string) {
		terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
		rig.Check(t, err)
		defer terminal.Close() //nolint:errcheck // it has served
		n, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPTN)
		rig.Check(t, errors.Join(err, unix.IoctlSetPointerInt(int(terminal.Fd()), unix.TIOCSPTLCK, 0)))
		theirs, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
		rig.Check(t, err)
		cmd := v.Command(args...)
		cmd.Stdin, cmd.Stderr = theirs, theirs
		rig.Check(t, errors.Join(cmd.Start(), theirs.Close()))
		var shown []byte
		for _, prompt := range prompts {
			for p := make([]byte, 256); !bytes.Contains(shown, []byte(prompt)); shown = append(shown, p[:n]...) {
				n, err = terminal.Read(p)
				rig.Check(t, err)
			}
			_, err = terminal.WriteString("open sesame\n")
			rig.Check(t, err)
		}
		// This ends only once a daemon has let go of the terminal.
		rest, _ := io.ReadAll(terminal)
		if shown = append(shown, rest...); cmd.Wait() != nil || bytes.Contains(shown, []byte("sesame")) {
			t.Fatalf("%v showed:\n%s", args, shown)
		}
	}
	typed(append([]string{"format", "--encrypt"}, v.Disks...), "New passphrase: ", "Again: ")
	typed(slices.Concat([]string{"mount", "--state", v.State}, v.Disks, []string{v.Mnt}), "Passphrase: ")
	v.Must("unmount", v.Mnt)
	expect.Contains(t, v.Must("status", "--key-command", "echo open sesame", v.Disks[0], v.Disks[1]), "healthy", "encrypt: on")
}

// forge changes some blocks of a disk's shards, and gives each a matching checksum.
func forge(t *testing.T, dir string, every int) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "shards", "*"))
	rig.Check(t, err)
	for _, path := range paths {
		shard, err := os.ReadFile(path)
		rig.Check(t, err)
		le := binary.LittleEndian
		blocks := shard[(64+8*int(le.Uint32(shard[44:]))+4095)/4096*4096:]
		for i := 0; i < len(blocks)/4096; i += every {
			block := blocks[4096*i:][:4096]
			block[100]++
			sum := xxhash.NewWithSeed(le.Uint64(shard[56:]) + uint64(i))
			_, _ = sum.Write(block)
			le.PutUint64(shard[64+8*i:], sum.Sum64())
		}
		rig.Check(t, os.WriteFile(path, shard, 0o600))
	}
}

func TestForgedBlocksAreHealedAndBlamedOnTheirOwnDisk(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, parity, compress string
		disks                  int
		read                   bool
	}{{"read", "1", "off", 3, true}, {"one parity", "1", "off", 3, false}, {"three parities", "3", "off", 6, false}, {"compressed", "2", "zstd", 4, true}} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			v := encrypted(t, c.disks, "--parity", c.parity, "--compress", c.compress)
			sh(t, v.Mnt, "for i in 1 2 3 4; do seq $i 200000 > text$i; head -c 400K /dev/urandom > random$i; sync random$i; done")
			v.Wait()
			before := describe(t, v.Mnt)
			v.Unmount()
			sound := sh(t, v.Dir, "cksum d?/shards/*")
			forge(t, v.Disks[1], 37)
			if v.Mount(); c.read {
				same(t, "what is read", before, describe(t, v.Mnt))
			}
			v.Must("scrub", v.Mnt)
			for _, d := range v.Status().Disks {
				if (d.ChecksumErrors > 0) != (d.Path == v.Disks[1]) {
					t.Errorf("%s has %d errors", d.Path, d.ChecksumErrors)
				}
			}
			same(t, "the shards", sound, sh(t, v.Dir, "cksum d?/shards/*"))
			same(t, "the tree", before, describe(t, v.Mnt))
		})
	}
}

// forgedVolume is unmounted, and has one file. Its first disk is forged.
func forgedVolume(t *testing.T, disks int) (v *rig.Volume, files rig.Files, soundShards string) {
	t.Helper()
	v = encrypted(t, disks)
	files = rig.Files{"film": rig.WriteFile(t, v.Path("film"), 1, 6*rig.MiB)}
	v.Wait()
	v.Unmount()
	soundShards = sh(t, v.Dir, "cksum d?/shards/*")
	forge(t, v.Disks[0], 37)
	return v, files, soundShards
}

func rebuild(t *testing.T, v *rig.Volume, disk string) {
	t.Helper()
	rig.Check(t, errors.Join(os.RemoveAll(disk), os.Mkdir(disk, 0o755)))
	v.Mount()
	v.Wait()
}

func TestAChunkThatWasRebuiltFromAForgedOneOutvotesNone(t *testing.T) {
	t.Parallel()
	v, files, sound := forgedVolume(t, 5)
	rebuild(t, v, v.Disks[1])
	v.Must("scrub", v.Mnt)
	same(t, "the shards", sound, sh(t, v.Dir, "cksum d?/shards/*"))
	files.Verify(t, v.Mnt)
}

func TestAForgeryThatAllChunksAgreeOnIsReportedAsDamage(t *testing.T) {
	t.Parallel()
	v, _, _ := forgedVolume(t, 3)
	rebuild(t, v, v.Disks[1])
	expect.Contains(t, v.Expect(4, "scrub", v.Mnt).String()+v.Must("status", v.Mnt), "damaged: film")
	sh(t, v.Mnt, "rm film")
	v.Wait()
}

func TestOnlyTheForgedDiskIsBlamedWhileAnotherIsAway(t *testing.T) {
	t.Parallel()
	for _, away := range []int{2, 3, 4} {
		v, files, _ := forgedVolume(t, 6)
		rig.Check(t, os.RemoveAll(v.Disks[away]))
		v.Mount()
		files.Verify(t, v.Mnt)
		v.Expect(3, "wait", v.Mnt)
		for _, d := range v.Status().Disks {
			if d.ChecksumErrors > 0 && d.Path != v.Disks[0] {
				t.Errorf("%s has %d errors", d.Path, d.ChecksumErrors)
			}
		}
		v.Unmount()
	}
}

func TestAChangeOfKeysOutlastsAMountThatDidNotSeeIt(t *testing.T) {
	t.Parallel()
	v := encrypted(t, 5, "--data", "2", "--parity", "3")
	other, third := filepath.Join(v.Dir, "other"), filepath.Join(v.Dir, "third")
	sh(t, v.Dir, "echo passphrase-three > third; cp third "+v.Mnt)
	expect.Contains(t, v.Expect(1, "key", "add", "--new-key-file", v.Path("third"), v.Mnt).Stderr, "lies in the volume")
	doomed := strings.TrimSpace(v.Must("key", "add", "--new-key-file", other, v.Mnt))
	v.Unmount()
	sh(t, v.Dir, "for i in 4 5; do mv d$i x$i; done")
	v.Mount()
	v.Must("key", "add", "--new-key-file", third, v.Mnt)
	v.Must("key", "remove", v.Mnt, doomed)
	v.Unmount()
	sh(t, v.Dir, "for i in 4 5; do mv x$i d$i; done; for i in 1 2 3; do mv d$i x$i; done")
	v.Mount()
	expect.Contains(t, v.Expect(1, "key", "remove", v.Mnt, doomed).Stderr, "more than half")
	sh(t, v.Dir, "for i in 1 2 3; do mv x$i d$i; done")
	v.Wait()
	v.Wait()
	v.Unmount()
	for _, disks := range [][]string{v.Disks[:3], v.Disks[3:]} {
		v.Must(append([]string{"status", "--key-file", third}, disks...)...)
		v.Expect(1, append([]string{"status", "--key-file", other}, disks...)...)
	}
}

func TestReplicatingIntoAnEncryptedVolumeEncryptsAnOldOne(t *testing.T) {
	t.Parallel()
	old, v := rig.Mounted(t, 3), encrypted(t, 4, "--compress", "zstd")
	populate(t, old.Mnt)
	old.Must("replicate", old.Mnt, v.Mnt)
	v.Unmount()
	sh(t, v.Dir, "rm -r d1 d3 state")
	v.Mount()
	same(t, "the replica", describe(t, old.Mnt), describe(t, at(v, names(t, v)[0])))
}
