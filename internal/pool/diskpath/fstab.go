package diskpath

import (
	"cmp"
	"os"
	"path"
	"strings"
)

// Fstab returns the mount points that this machine has an entry for. It reads the
// file that mount(8) would.
func Fstab() []string {
	text, _ := os.ReadFile(cmp.Or(os.Getenv("LIBMOUNT_FSTAB"), "/etc/fstab")) // with no fstab there is nothing to warn of
	return parseFstab(string(text))
}

var fstabEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

func parseFstab(text string) (points []string) {
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) >= 2 && !strings.HasPrefix(fields[0], "#") && path.IsAbs(fields[1]) {
			points = append(points, path.Clean(fstabEscapes.Replace(fields[1])))
		}
	}
	return points
}
