package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/msrfs/msrfs/fs"
	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/render"
)

// defaultPath finds ssh and fusermount3 at boot, when mount(8) has no PATH.
const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// fstabFlags are the flags of msrfs mount that fstab gives as NAME=VALUE options.
var fstabFlags = []string{"state", "minimize", "ssh-command", "on-event", "metrics", "deadline", "spare-after", "scrub-every", "keep", "key-file", "key-command"}

// runHelper acts as a helper of mount(8) or umount(8). translate turns the
// helper's arguments into those of msrfs, or into none if nothing is to be done.
func runHelper(translate func([]string) ([]string, error)) int {
	if os.Getenv("PATH") == "" {
		_ = os.Setenv("PATH", defaultPath)
	}
	args, err := translate(os.Args[1:])
	if err != nil {
		printError(os.Stderr, render.Lines(err.Error()))
		return exitHelperUsage
	}
	if args == nil {
		return exitDone
	}
	switch run(args, os.Stdout, os.Stderr) {
	case exitDone:
		return exitDone
	case exitUsage:
		return exitHelperUsage
	default:
		return exitHelperFailed
	}
}

// helperFlags accepts the flags that mount(8) and umount(8) pass to any helper.
func helperFlags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("helper", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolP("no-mtab", "n", false, "")
	flags.BoolP("verbose", "v", false, "")
	flags.StringP("types", "t", "", "")
	return flags
}

func mountHelperArgs(args []string) ([]string, error) {
	flags := helperFlags()
	sloppy, fake := flags.BoolP("sloppy", "s", false, ""), flags.BoolP("fake", "f", false, "")
	options := flags.StringArrayP("options", "o", nil, "")
	if err := flags.Parse(args); err != nil || flags.NArg() != 2 {
		return nil, errors.Join(err, errors.New("usage: mount -t msrfs [-o OPTION,...] DISK[,DISK...] MOUNTPOINT"))
	}
	mountPoint := flags.Arg(1)
	disks, err := expandDisks(flags.Arg(0), mountPoint)
	if err != nil {
		return nil, err
	}
	line, ssh := []string{"mount"}, sshFlag{}
	for _, word := range splitOptions(strings.Join(*options, ",")) {
		name, value, _ := strings.Cut(word, "=")
		if strings.Contains(value, ",") {
			word = name + `="` + value + `"`
		}
		switch _, unknown := fs.ParseOptions([]string{word}); {
		case name == "remount":
			return nil, fmt.Errorf("a volume cannot be remounted; unmount %s, and mount it with the new options", mountPoint)
		case slices.Contains(fstabFlags, name):
			line = append(line, "--"+name+"="+value)
			if name == "ssh-command" {
				ssh.command = value
			}
		case unknown == nil:
			line = append(line, "--options="+word)
		case !*sloppy:
			return nil, fmt.Errorf("%w\nfstab also takes these, each with =VALUE: %s", unknown, strings.Join(fstabFlags, ", "))
		}
	}
	if *fake || servesAt(ssh, disks, mountPoint) {
		return nil, nil
	}
	return slices.Concat(line, []string{"--"}, disks, []string{mountPoint}), nil
}

// servesAt reports whether these disks are mounted there already. mount -a
// cannot tell, because the mount table's source is not the one in fstab.
func servesAt(ssh sshFlag, disks []string, mountPoint string) bool {
	there, err := findMount(mountPoint)
	if err != nil {
		return false
	}
	paths, err := diskPaths(disks)
	if err != nil {
		return false
	}
	serving, ok := daemon.Serving(context.Background(), ssh.opener(), paths)
	return ok && serving.SameDaemon(there)
}

// diskSeparator is a colon that starts another absolute path or URL, unlike
// those of "ssh://" and "host:22".
var diskSeparator = regexp.MustCompile(`:(/[^/]|ssh://)`)

// splitDisks takes apart fstab's first field, at commas or at colons.
func splitDisks(field string) []string {
	return strings.FieldsFunc(diskSeparator.ReplaceAllString(field, ",$1"), func(r rune) bool { return r == ',' })
}

// splitOptions splits at commas, but not between double quotes, which it drops.
func splitOptions(list string) []string {
	var words []string
	var word []byte
	quoted := false
	for _, b := range []byte(list) {
		switch {
		case b == '"':
			quoted = !quoted
		case b == ',' && !quoted:
			words, word = append(words, string(word)), nil
		default:
			word = append(word, b)
		}
	}
	return slices.DeleteFunc(append(words, string(word)), func(w string) bool { return w == "" })
}

// unmountHelperArgs makes umount(8) wait for the last commit, so that at
// shutdown the disks and the network outlast the volume.
func unmountHelperArgs(args []string) ([]string, error) {
	flags := helperFlags()
	lazy := flags.BoolP("lazy", "l", false, "")
	flags.BoolP("force", "f", false, "")
	flags.BoolP("read-only", "r", false, "")
	namespace := flags.StringP("namespace", "N", "", "")
	if err := flags.Parse(args); err != nil || flags.NArg() != 1 {
		return nil, errors.Join(err, errors.New("usage: umount [-l] MOUNTPOINT"))
	}
	if *namespace != "" {
		// A Go program cannot enter a mount namespace, so umount goes on without its helper.
		umount := exec.Command("umount", append([]string{"--internal-only"}, args...)...)
		umount.Stderr = os.Stderr
		return nil, umount.Run()
	}
	return []string{"unmount", "--one-of-many", fmt.Sprint("--lazy=", *lazy), "--", flags.Arg(0)}, nil
}
