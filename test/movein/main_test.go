package movein

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.MainSideBySide(m) }

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

// sh runs a script in a directory, and returns what it printed.
func sh(t *testing.T, dir, script string) string {
	t.Helper()
	return rig.Exec(t, "sh", "-euc", `cd "$0"; `+script, dir)
}

func exists(path ...string) bool {
	_, err := os.Lstat(filepath.Join(path...))
	return err == nil
}
