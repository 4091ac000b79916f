package movein

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.MainSideBySide(m) }

// sh runs a script in a directory, and returns what it printed.
func sh(t *testing.T, dir, script string) string {
	t.Helper()
	return rig.Exec(t, "sh", "-euc", `cd "$0"; `+script, dir)
}

func exists(path ...string) bool {
	_, err := os.Lstat(filepath.Join(path...))
	return err == nil
}
