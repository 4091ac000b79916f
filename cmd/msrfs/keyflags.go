package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/volume"
)

// keyFlags say where a key comes from. None takes the key itself, which others could read from
// the list of processes.
type keyFlags struct{ prefix, file, command string }

func (f *keyFlags) register(cmd *cobra.Command, prefix string) {
	f.prefix = prefix
	cmd.Flags().StringVar(&f.file, prefix+"key-file", "", "read the key from `FILE`; newlines at its end do not count")
	cmd.Flags().StringVar(&f.command, prefix+"key-command", "", "take the key from what the shell command `CMD` prints")
	cmd.MarkFlagsMutuallyExclusive(prefix+"key-file", prefix+"key-command")
}

// given returns nil if neither flag was.
func (f *keyFlags) given(cmd *cobra.Command) (secret seal.Secret, err error) {
	switch {
	case f.file != "":
		var file *os.File
		if file, err = os.Open(f.file); err == nil {
			defer file.Close() //nolint:errcheck // only read
			secret, err = readSecret(file)
		}
		if err != nil {
			return nil, fmt.Errorf("--%skey-file: %w", f.prefix, err)
		}
	case f.command != "":
		if secret, err = secretFrom(f.command, cmd); err != nil {
			return nil, fmt.Errorf("--%skey-command: %w", f.prefix, err)
		}
	}
	return secret, nil
}

func readSecret(r io.Reader) (seal.Secret, error) {
	raw, err := io.ReadAll(io.LimitReader(r, seal.MaxSecretBytes+1))
	if err != nil {
		return nil, err
	}
	return seal.NewSecret(raw)
}

func secretFrom(command string, cmd *cobra.Command) (seal.Secret, error) {
	shell := exec.Command("/bin/sh", "-c", command)
	shell.Stdin, shell.Stderr = os.Stdin, cmd.ErrOrStderr()
	out, err := shell.StdoutPipe()
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		return nil, err
	}
	secret, unusable := readSecret(out)
	_ = out.Close() // which ends a command that prints too much
	return secret, cmp.Or(shell.Wait(), unusable)
}

// unlocking returns how a verb that opens disks comes by the key. It asks on a terminal just once.
func (f *keyFlags) unlocking(cmd *cobra.Command) (u volume.Unlocking, err error) {
	if u.Secret, err = f.given(cmd); u.Secret == nil && isTerminal(os.Stdin) {
		u.Ask = sync.OnceValues(func() (seal.Secret, error) { return prompt(cmd.ErrOrStderr(), "Passphrase: ") })
	}
	return u, err
}

// fresh returns a key that is to be stored. One that is typed is asked for twice.
func (f *keyFlags) fresh(cmd *cobra.Command) (seal.Secret, error) {
	secret, err := f.given(cmd)
	if secret != nil || err != nil {
		return secret, err
	}
	if !isTerminal(os.Stdin) {
		return nil, usageErrorf("a key is needed; give --%[1]skey-file FILE or --%[1]skey-command CMD, or run this on a terminal", f.prefix)
	}
	if secret, err = prompt(cmd.ErrOrStderr(), "New passphrase: "); secret == nil {
		return nil, cmp.Or(err, errors.New("the passphrase is empty"))
	}
	again, err := prompt(cmd.ErrOrStderr(), "Again: ")
	if err == nil && !bytes.Equal(secret, again) {
		err = errors.New("the two passphrases differ")
	}
	return secret, err
}

// prompt returns nil for an empty line. Ctrl-C ends it with the terminal as it was.
func prompt(out io.Writer, question string) (seal.Secret, error) {
	fd := int(os.Stdin.Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return nil, fmt.Errorf("asking for the passphrase: %w", err)
	}
	defer term.Restore(fd, state) //nolint:errcheck // nothing more can be done for it
	line, err := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{byteReader{os.Stdin}, out}, "").ReadPassword(question)
	if err != nil {
		return nil, fmt.Errorf("no passphrase was given: %w", err)
	}
	if line == "" {
		return nil, nil
	}
	return seal.NewSecret([]byte(line))
}

// byteReader leaves what was typed ahead for the next prompt.
type byteReader struct{ io.Reader }

func (r byteReader) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), 1)]) }

// passOn gives the flags to the advised commands that open disks.
func (f *keyFlags) passOn(steps []report.Step) []report.Step {
	return withFlag(withFlag(steps, "--key-file", f.file), "--key-command", f.command)
}
