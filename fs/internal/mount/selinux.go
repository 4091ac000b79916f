package mount

import (
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// contextWord is an option that gives a mount an SELinux label. One with commas is in quotes.
var contextWord = regexp.MustCompile(`^((?:fs|def|root)?context)=(?:([\w.:-]+)|"([\w.:,-]+)")$`)

// parseContext returns such an option as the kernel takes it, after a comma.
func parseContext(word string) (option string, ok bool) {
	m := contextWord.FindStringSubmatch(word)
	if m == nil {
		return "", false
	}
	return "," + m[1] + `="` + m[2] + m[3] + `"`, true
}

// forKernel leaves the labels out where SELinux is off, as mount(8) does. The kernel would
// refuse them, and the same fstab has to boot either way.
func (o Options) forKernel() Options {
	var st unix.Statfs_t
	if unix.Statfs("/sys/fs/selinux", &st) != nil || st.Type != unix.SELINUX_MAGIC {
		o.contexts = ""
	}
	return o
}

// splitWords splits a list at the commas that are not between double quotes.
func splitWords(list string) []string {
	quoted := false
	return strings.FieldsFunc(list, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ',' && !quoted
	})
}
