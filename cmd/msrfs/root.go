package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func newRootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "msrfs",
		Short: "An erasure-coded filesystem over a set of disks",
		Long: `msrfs makes one filesystem out of several disks. It survives the loss of some
of them, and rebuilds a lost one from less data than Reed-Solomon needs.

A disk is a directory, usually a drive's mount point, or
ssh://[user@]host[:port]/path.

Exit codes: 0 done, 1 failed, 2 wrong usage. status --check, wait, replace and
scrub also give 3 when redundancy is reduced, and 4 when data is lost.`,
		Example: `  msrfs format /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4
  msrfs mount /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4 /srv/tank
  msrfs status /srv/tank`,
		Version:           versionText(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	root.SetVersionTemplate("{{.Version}}")

	addGroup(root, "Using a volume:",
		newFormatCommand(), newMountCommand(), newUnmountCommand(), newStatusCommand(), newEventsCommand(),
		newIostatCommand())
	addGroup(root, "Keeping it whole:",
		newReplaceCommand(), newWaitCommand(), newScrubCommand(), newOfflineCommand(), newOnlineCommand(),
		newClearCommand(), newDiscardCommand(), newExtractCommand())
	addGroup(root, "Changing its shape:",
		newAddCommand(), newRemoveCommand(), newReshapeCommand())
	addGroup(root, "Snapshots and backup:", newSnapshotCommand(), newReplicateCommand(), newSendCommand(), newReceiveCommand())
	addGroup(root, "Settings and keys:", newSetCommand(), newGetCommand(), newKeyCommand())
	addGroup(root, "Moving in:", newImportCommand())
	root.AddCommand(newCodeCommand(), newServeCommand(), newManualCommand())
	for _, verb := range root.Commands() {
		verb.SuggestFor = otherNames[verb.Name()]
	}
	root.SetFlagErrorFunc(rewordFlagError)
	return root
}

// otherNames are what mkfs, zpool, btrfs and mdadm call the same things.
var otherNames = map[string][]string{
	"format":    {"create", "mkfs", "init"},
	"mount":     {"assemble"},
	"unmount":   {"export", "stop"},
	"status":    {"list", "info", "show", "health", "df"},
	"events":    {"history", "log"},
	"replace":   {"rebuild", "repair", "resilver"},
	"scrub":     {"fsck", "check", "verify"},
	"iostat":    {"stats", "top"},
	"snapshot":  {"snap", "rollback", "undelete"},
	"replicate": {"backup"},
	"receive":   {"recv"},
	"extract":   {"restore", "recover", "rescue"},
	"add":       {"grow", "attach"},
	"remove":    {"delete", "detach", "shrink"},
	"reshape":   {"convert", "balance"},
}

// rewordFlagError keeps the name of a Go function out of the message on a bad number.
func rewordFlagError(_ *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok && invalid.GetFlag().Value.Type() == "int" {
		return fmt.Errorf("--%s must be a whole number, not %q", invalid.GetFlag().Name, invalid.GetValue())
	}
	return err
}

// completeBuiltIns gives cobra's own verbs an example, and makes them refuse
// an unknown argument, to which they would otherwise answer with exit code 0.
// The completion verbs keep the output stream that root has at this call.
func completeBuiltIns(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, verb := range root.Commands() {
		switch verb.Name() {
		case "help":
			verb.Example = "  msrfs help replace"
			verb.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		case "completion":
			verb.Example = "  source <(msrfs completion bash)"
			verb.Args = cobra.ArbitraryArgs
			verb.RunE = func(*cobra.Command, []string) error {
				return usageErrorf("name a shell: bash, zsh, fish or powershell")
			}
		}
	}
}

// parentOf gives a verb others beneath it, one of which must be named.
func parentOf(parent *cobra.Command, verbs ...*cobra.Command) *cobra.Command {
	parent.AddCommand(verbs...)
	var names []string
	for _, verb := range verbs {
		names = append(names, verb.Name())
	}
	parent.Use += " " + strings.Join(names, "|") + " ..."
	parent.RunE = func(*cobra.Command, []string) error {
		return usageErrorf("say which: %s", english.WordSeries(names, "or"))
	}
	return parent
}

func addGroup(root *cobra.Command, title string, verbs ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, verb := range verbs {
		verb.GroupID = title
		root.AddCommand(verb)
	}
}

// operands checks a verb's arguments against their names, written as in its
// usage line: "[NEW]" may be left out, and "DISK..." may be repeated.
func operands(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		repeats := false
		for i, name := range names {
			repeats = repeats || strings.HasSuffix(name, "...")
			if i >= len(args) && !strings.HasPrefix(name, "[") {
				return fmt.Errorf("%s is missing", strings.TrimSuffix(name, "..."))
			}
		}
		if len(args) > len(names) && !repeats {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		for i, arg := range args {
			if arg == "" {
				return fmt.Errorf("argument %d is empty", i+1)
			}
		}
		return nil
	}
}
