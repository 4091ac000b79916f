package snapshots

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestAStreamCarriesEverythingToAVolumeOfAnotherKind(t *testing.T) {
	t.Parallel()
	from, to := rig.Mounted(t, 4), rig.Mounted(t, 3, "--code", "rs", "--compress", "zstd")
	populate(t, from.Mnt)
	pipe := func(send, receive string) string {
		return sh(t, from.Dir, fmt.Sprintf("msrfs send mnt %s > stream; msrfs receive %s %s < stream 2>&1 || true", send, receive, to.Mnt))
	}
	from.Must("snapshot", "create", from.Mnt, "one")
	expect.Contains(t, pipe("one", ""), "Received one.")
	same(t, "the replica", describe(t, from.Mnt), describe(t, to.Mnt))
	if stored := to.Status().Space.StoredBytes; stored > 7*rig.MiB {
		t.Errorf("the clone was not kept: %d bytes are stored", stored)
	}
	expect.Contains(t, pipe("one", ""), "already has")

	one := describe(t, to.Mnt)
	sh(t, from.Mnt, `mv a/b b; mv a b/a; cp --reflink=auto big copy; fallocate -p -o 1M -l 1M big; rm fifo; head -c 3M /dev/urandom > new; msrfs snapshot create . two
		msrfs send --since one . two > ../stream; test "$(stat -c %s ../stream)" -lt 3200000`)
	for _, spoil := range []string{"head -c 2000000 stream", "head -c -1 stream", "(head -c 1500000 stream; echo x; tail -c +1500003 stream)", "echo hello", "true"} {
		expect.Contains(t, sh(t, from.Dir, fmt.Sprintf("set +o pipefail; ! %s | msrfs receive %s 2>&1", spoil, to.Mnt)), "stream")
		same(t, "the target after "+spoil, one, describe(t, to.Mnt))
	}
	to.Remount()
	if same(t, "the target after a mount", one, describe(t, to.Mnt)); len(names(t, to)) != 1 {
		t.Fatalf("the target has %v", names(t, to))
	}
	sh(t, to.Mnt, "echo mine > mine")
	expect.Contains(t, pipe("--since one two", ""), `changed since its snapshot "one"`, "--force")
	expect.Contains(t, pipe("--since one two", "--force"), "before-receive-", "Received two.")
	same(t, "the replica", describe(t, from.Mnt), describe(t, to.Mnt))
	same(t, "its first snapshot", one, describe(t, at(to, "one")))
	sh(t, to.Mnt, "grep -q mine .msrfs/snapshots/before-receive-*/mine")

	to = rig.Mounted(t, 2)
	expect.Contains(t, pipe("--since one two", "--force"), "no replica")
	sh(t, to.Mnt, "touch other")
	expect.Contains(t, pipe("two", ""), "has files")
}

func TestReplicateGoesOnAfterAnInterruptionAndTheRolesCanSwap(t *testing.T) {
	t.Parallel()
	from, to := rig.Mounted(t, 3), rig.Mounted(t, 3)
	rig.WriteFile(t, from.Path("large"), 1, 24*rig.MiB)
	populate(t, from.Mnt)
	expect.Contains(t, from.Expect(1, "replicate", from.Mnt, from.Mnt).Output(), "this very volume")

	// This stands for ssh, and passes on only so many bytes.
	link := filepath.Join(from.Dir, "link")
	replicate := func(bytes int) rig.Result {
		script := fmt.Sprintf("#!/bin/bash\nmsrfs() { %q \"$@\"; }\nhead -c %d | tee -a %s/passed | eval \"${@: -1}\"\n", rig.Binary(t), bytes, from.Dir)
		rig.Check(t, os.WriteFile(link, []byte(script), 0o755))
		return from.Run("replicate", "--ssh-command", "bash "+link, from.Mnt, "ssh://nowhere"+to.Mnt)
	}
	expect.Contains(t, replicate(20*rig.MiB).Output(), "cut short")
	to.Kill()
	to.Mount()
	same(t, "the target", ".\n", sh(t, to.Mnt, "find ."))
	expect.Contains(t, strings.Join(to.Status().Problems, "\n"), "interrupted")
	expect.Contains(t, replicate(13*rig.MiB).Output(), "up to date")
	same(t, "the replica", describe(t, from.Mnt), describe(t, to.Mnt))

	sh(t, from.Mnt, "rm large; msrfs snapshot create . between; echo lost > unsent")
	from.Must("replicate", from.Mnt, to.Mnt)
	if kept, got := list(t, from), names(t, to); len(kept) != 2 || !kept[1].Base || len(got) != 4 || got[2] != "between" {
		t.Fatalf("the source has %+v, and the target %v", kept, got)
	}
	sh(t, to.Mnt, "mkdir after; mv big after; echo rescued > after/note")
	to.Must("replicate", to.Mnt, from.Mnt)
	same(t, "the old source", describe(t, to.Mnt), describe(t, from.Mnt))
	sh(t, from.Mnt, "echo again > after/more")
	from.Must("replicate", from.Mnt, to.Mnt)
	same(t, "the replica", describe(t, from.Mnt), describe(t, to.Mnt))
	to.Must("scrub", to.Mnt)
}
