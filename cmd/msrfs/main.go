// Command msrfs formats, mounts and looks after erasure-coded volumes.
//
// Each verb has a file with a newVerbCommand function, which parses, calls and
// prints. A verb writes to its command's streams and returns an error; this
// file prints the error, and exit.go turns it into the exit code.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func main() {
	switch filepath.Base(os.Args[0]) {
	case "mount.msrfs", "mount.fuse.msrfs":
		os.Exit(runHelper(mountHelperArgs))
	case "umount." + report.Subtype, "umount." + report.FilesystemType, "umount." + report.BlockType:
		os.Exit(runHelper(unmountHelperArgs))
	default:
		os.Exit(run(os.Args[1:], os.Stdout, os.Stderr))
	}
}

// run carries out one command line and returns its exit code.
func run(args []string, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	completeBuiltIns(root)
	// Whatever fails before a verb starts is a mistake in the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteC()
	if err == nil {
		return exitDone
	}
	code := exitCodeOf(err)
	if !started {
		code = exitUsage
	}
	if message := err.Error(); message != "" {
		printError(stderr, render.Lines(message))
	}
	if code == exitUsage {
		printUsageHint(stderr, cmd)
	}
	return code
}

func printError(stderr io.Writer, message string) {
	fmt.Fprintf(stderr, "msrfs: %s\n", message)
}

func printUsageHint(stderr io.Writer, cmd *cobra.Command) {
	if cmd.HasParent() {
		fmt.Fprintf(stderr, "usage: %s\n", cmd.UseLine())
	}
	fmt.Fprintf(stderr, "Run '%s --help' for more, with examples.\n", cmd.CommandPath())
}
