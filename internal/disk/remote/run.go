package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Run has msrfs on the far side of a URL carry out a verb on the URL's path, and returns the last
// mostBytes of what that prints. It closes stdin, which may be nil. The words must need no quoting.
func Run(ctx context.Context, command, url string, stdin *os.File, mostBytes int, words ...string) ([]byte, error) {
	a, err := parseAddress(url)
	var cmd *exec.Cmd
	stdout, stderr := tail{mostBytes: mostBytes}, tail{mostBytes: 4 * lastWordsBytes}
	if err == nil {
		cmd = exec.CommandContext(ctx, "/bin/sh", append([]string{"-c", cmp.Or(command, defaultCommand) + ` "$@"`, "--ssh-command"}, a.sshArguments(words...)...)...)
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, exitGrace
		if stdin != nil {
			cmd.Stdin = stdin
		}
		err = cmd.Start()
	}
	if stdin != nil {
		_ = stdin.Close() // ssh has its own copy
	}
	if err != nil {
		return nil, err
	}
	// A ControlMaster that stays behind keeps the output open.
	if err := cmd.Wait(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		said := strings.TrimPrefix(stderr.String(), "msrfs: ")
		if cmd.ProcessState.ExitCode() == commandNotFound {
			said += "; install ssh here, and msrfs on the far side's PATH"
		}
		return stdout.text, fmt.Errorf("%s (%w)", cmp.Or(said, "ssh failed"), err)
	}
	return stdout.text, nil
}
