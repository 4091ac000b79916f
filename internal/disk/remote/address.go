package remote

import (
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// urlPattern admits only users and hosts that ssh cannot take for an option, and
// that stay harmless when ssh puts them into a ProxyCommand's shell line.
var urlPattern = regexp.MustCompile(`(?s)^ssh://(?:(\w[\w.@-]*)@)?(?:(\w[\w.-]*)|\[([0-9A-Fa-f:][0-9A-Fa-f:.]*(?:%\w[\w.-]*)?)\])(?::(\d{1,5}))?(/.*)$`)

// address is a parsed ssh:// URL. The directory is taken literally, with no
// percent escapes.
type address struct {
	user, host, port, dir string
}

func parseAddress(url string) (address, error) {
	m := urlPattern.FindStringSubmatch(url)
	if m == nil {
		return address{}, fmt.Errorf("%q is not of the form ssh://[user@]host[:port]/path, with only letters, digits, '.', '-' and '_' in the user and host", url)
	}
	a := address{user: m[1], host: m[2] + m[3], port: m[4], dir: path.Clean(m[5])}
	if port, err := strconv.ParseUint(a.port, 10, 16); a.port != "" && (err != nil || port == 0) {
		return address{}, fmt.Errorf("%q: the port must be from 1 to 65535", url)
	}
	if strings.ContainsFunc(a.dir, unicode.IsControl) {
		return address{}, fmt.Errorf("%q: the path must hold no control characters", url)
	}
	return a, nil
}

// sshArguments are what follows the ssh command and its options, to run a verb on the directory.
func (a address) sshArguments(words ...string) []string {
	var args []string
	if a.port != "" {
		args = append(args, "-p", a.port)
	}
	destination := a.host
	if a.user != "" {
		destination = a.user + "@" + a.host
	}
	return append(args, "--", destination, "msrfs "+strings.Join(words, " ")+" "+quote(a.dir))
}

// quote makes one word for the far side's login shell. A backslash and '!' go
// outside the quotes because fish and csh give them a meaning inside.
func quote(word string) string {
	return "'" + strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`, `!`, `'\!'`).Replace(word) + "'"
}
