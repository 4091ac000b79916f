package remote

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestReplicateReachesItsTargetThroughSSH(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	h, from, to := s.newHost("far"), rig.Mounted(t, 3), rig.Mounted(t, 2)
	files := rig.WriteTree(t, from.Path("data"), rig.Seed(t), 30)
	replicate := func(code int, target string) string {
		return from.Expect(code, "replicate", "--ssh-command", s.sshCommand(), from.Mnt, h.prefix()+target).Output()
	}
	replicate(0, to.Mnt)
	files.Verify(t, to.Path("data"))
	rig.WriteFile(t, to.Path("change"), 1, 10)
	if said := replicate(1, to.Mnt); !strings.Contains(said, "have changed since") {
		t.Errorf("a changed target is refused with:\n%s", said)
	}
	if said := replicate(1, to.Dir+"/it's not; mounted"); !strings.Contains(said, "it's not; mounted") {
		t.Errorf("a wrong path is refused with:\n%s", said)
	}
}

// A helper is `msrfs serve DIR`, and sees only what it stores and what it is asked.
func TestHelpersRebuildAnEncryptedVolumeAtTheBound(t *testing.T) {
	t.Parallel()
	key := filepath.Join(rig.Scratch(t), "key")
	rig.Check(t, os.WriteFile(key, []byte("known to the mount alone"), 0o600))
	v := onSixHosts(t, "ia", "--key-file", key)
	v.rebuild(v.hosts[2], 5.0/3)
	v.Remount()
	v.files.Verify(t, v.Path("data"))
}
