package snapshots

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

// That is what logrotate's copytruncate does to a writer that keeps its offset.
func TestAFileThatBecameAHoleAndGrewIsReplicatedAndRolledBack(t *testing.T) {
	t.Parallel()
	v, replica := rig.Mounted(t, 2), rig.Mounted(t, 2)
	sh(t, v.Mnt, `exec 3>log; echo old line >&3; msrfs snapshot create . one; msrfs replicate . `+replica.Mnt+`
		truncate -s 0 log; echo gap >&3; truncate -s 0 log; echo new >&3; echo x >other; echo newer >&3; exec 3>&-
		msrfs replicate . `+replica.Mnt+`; cmp log `+replica.Path("log")+`
		msrfs snapshot rollback . one; echo old line | cmp - log`)
}

func TestAnAppendAfterARollbackGoesToTheNewEnd(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	sh(t, v.Mnt, "seq 3 | tee grows >shrinks; msrfs snapshot create . one; : >grows; seq 9 >>shrinks")
	var open []*os.File
	for _, name := range []string{"grows", "shrinks"} {
		f, err := os.OpenFile(v.Path(name), os.O_WRONLY|os.O_APPEND, 0)
		rig.Check(t, err)
		open = append(open, f)
	}
	v.Must("snapshot", "rollback", v.Mnt, "one")
	for _, f := range open {
		_, first := f.WriteString("a\n")
		_, second := f.WriteString("b\n")
		rig.Check(t, errors.Join(first, second, f.Close()))
		same(t, f.Name(), "1\n2\n3\na\nb\n", sh(t, v.Mnt, "cat "+f.Name()))
	}
}

func TestARefusedReplicateLeavesNoSnapshotAndNoBase(t *testing.T) {
	t.Parallel()
	v, other := rig.Mounted(t, 2), rig.Mounted(t, 2)
	sh(t, v.Mnt, "echo one >f; msrfs snapshot create . one; echo mine >"+other.Path("x"))
	v.Expect(1, "replicate", v.Mnt, other.Mnt)
	if all := list(t, v); len(all) != 1 || all[0].Base {
		t.Errorf("the snapshots are %+v", all)
	}
}

func TestADiffThatNobodyReadsDoesNotHoldUpAnUnmount(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	v.Must("snapshot", "create", v.Mnt, "one")
	rig.Check(t, os.WriteFile(v.Path("first"), nil, 0o600))
	for i := range 4000 {
		rig.Check(t, os.Link(v.Path("first"), v.Path(fmt.Sprintf("%0250d", i))))
	}
	mount, err := admin.Find(v.Mnt)
	rig.Check(t, err)
	paging := make(chan struct{})
	go mount.Ask(t.Context(), admin.VerbSnapshotDiff, admin.Asked{Names: []string{"one"}}, nil, func(admin.Answer) error { //nolint:errcheck // it is cut off
		close(paging)
		<-t.Context().Done()
		return t.Context().Err()
	})
	<-paging
	v.Remount()
}

func TestAVolumeThatRecordsHaveFilledHasAWayOut(t *testing.T) {
	t.Parallel()
	v := rig.On(t, rig.Tmpfs(t, 16*rig.MiB), rig.Tmpfs(t, 16*rig.MiB))
	v.Format()
	v.Mount()
	v.Must("snapshot", "create", v.Mnt, "one")
	var err error
	for i := 0; err == nil; i++ {
		if err = os.WriteFile(v.Path(fmt.Sprint(i)), nil, 0o600); err == nil {
			err = syscall.Setxattr(v.Path(fmt.Sprint(i)), "user.x", rig.Bytes(1, 60_000), 0)
		}
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	expect.Contains(t, v.Must("status", v.Mnt), "snapshot delete", "deleting a snapshot still works")
	sh(t, v.Mnt, "rm *; msrfs wait .; msrfs snapshot rollback . one")
}
