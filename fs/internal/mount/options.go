package mount

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

// Options are the parsed words of mount's -o.
type Options struct {
	flags      uintptr
	allowOther bool
	// Writeback lets the kernel gather writes in its page cache.
	Writeback bool
	// Syncfs asks for a mount that the kernel passes sync(2) and syncfs(2) on to.
	Syncfs bool
	// contexts are the SELinux options, each after a comma.
	contexts string
	// Token is no word of -o: see report.TokenOption.
	Token uint32
}

// flagWords are the generic flags, each with the words that set and clear it.
var flagWords = []struct {
	set, clear string
	flag       uintptr
}{
	{"ro", "rw", unix.MS_RDONLY},
	{"nosuid", "suid", unix.MS_NOSUID},
	{"nodev", "dev", unix.MS_NODEV},
	{"noexec", "exec", unix.MS_NOEXEC},
	{"sync", "async", unix.MS_SYNCHRONOUS},
	{"noatime", "atime", unix.MS_NOATIME},
}

// idleWords are meant for mount(8) or systemd, ask for what is done anyway, or
// tune access times, which reads never change here.
var idleWords = []string{
	"defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group",
	"default_permissions", "acl", "user_xattr", "silent", "loud", "seclabel",
	"relatime", "norelatime", "diratime", "nodiratime", "nostrictatime", "lazytime", "nolazytime",
}

var idlePrefixes = []string{"x-", "X-", "comment=", "user="}

// ParseOptions reads option words, each of which may be a list with commas.
// Of two that contradict each other the later wins.
func ParseOptions(words []string) (Options, error) {
	o := Options{flags: unix.MS_NOSUID | unix.MS_NODEV}
	for _, word := range splitWords(strings.Join(words, ",")) {
		if !o.apply(word) {
			return Options{}, fmt.Errorf("unknown mount option %q; use ro, suid, dev, noexec, sync, syncfs, noatime, allow_other, context=LABEL, writeback or writethrough", word)
		}
	}
	return o, nil
}

func (o *Options) apply(word string) (known bool) {
	for _, w := range flagWords {
		switch word {
		case w.set:
			o.flags |= w.flag
			return true
		case w.clear:
			o.flags &^= w.flag
			return true
		}
	}
	if context, ok := parseContext(word); ok {
		o.contexts += context
		return true
	}
	switch word {
	case "allow_other":
		o.allowOther = true
	case "syncfs", "nosyncfs":
		o.Syncfs = word == "syncfs"
	case "writeback", "writethrough":
		o.Writeback = word == "writeback"
	default:
		return slices.Contains(idleWords, word) ||
			slices.ContainsFunc(idlePrefixes, func(prefix string) bool { return strings.HasPrefix(word, prefix) })
	}
	return true
}

// ReadOnly reports whether the options include ro.
func (o Options) ReadOnly() bool { return o.flags&unix.MS_RDONLY != 0 }

// forHelper spells the options for fusermount3.
func (o Options) forHelper(source string) string {
	escape := strings.NewReplacer(`\`, `\\`, `,`, `\,`)
	words := []string{"default_permissions", "subtype=" + report.Subtype, "fsname=" + escape.Replace(source)}
	for _, w := range flagWords {
		if o.flags&w.flag != 0 {
			words = append(words, w.set)
		}
	}
	if o.allowOther {
		words = append(words, "allow_other")
	}
	return strings.Join(words, ",") + o.extras()
}

// extras are the options that every way of mounting passes on as they are, each after a comma.
func (o Options) extras() string {
	if o.Token == 0 {
		return o.contexts
	}
	return fmt.Sprintf(",%s=%d%s", report.TokenOption, o.Token, o.contexts)
}
