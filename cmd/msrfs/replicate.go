package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/remote"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/snapshot"
)

// maxDescriptionBytes is more than a volume with the most snapshots says of itself.
const maxDescriptionBytes = 1 << 20

// target is the volume that replicate sends to.
type target interface {
	describe() (snapshot.Replica, error)
	// receive takes a stream from a channel, which it closes.
	receive(channel *os.File, force bool) error
}

func newReplicateCommand() *cobra.Command {
	var force bool
	var ssh sshFlag
	cmd := &cobra.Command{
		Use:   "replicate [flags] MOUNTPOINT TARGET",
		Short: "Back a volume up to another, here or through ssh",
		Long: `Take a snapshot, find the last one that TARGET has too, and send all that came
after it. After an interruption it goes on from where it was. TARGET is the mount
point of another volume, or ssh://[user@]host[:port]/mountpoint. That volume must
be empty the first time, and unchanged since the last time after that.`,
		Example: `  msrfs replicate /srv/tank /srv/backup
  msrfs replicate /srv/tank ssh://nas2/srv/backup`,
		Args: operands("MOUNTPOINT", "TARGET"),
		RunE: onDaemon(func(s *session, args []string) error {
			to, err := findTarget(s, args[0], ssh)
			if err != nil {
				return err
			}
			return replicate(s, to, force)
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace files that were changed on the target, after taking a snapshot of them there")
	ssh.register(cmd)
	return cmd
}

func replicate(s *session, to target, force bool) error {
	replica, err := to.describe()
	if err != nil {
		return fmt.Errorf("the target: %w", err)
	}
	out, in, err := admin.NewChannel()
	if err != nil {
		return err
	}
	received := make(chan error, 1)
	go func() { received <- to.receive(in, force) }()
	sent, err := s.sendStream(admin.VerbReplicate, admin.Asked{Replica: replica}, out, true)
	refusal := <-received
	if refusal != nil || err != nil {
		// If this fails too, the schedule merely spares more snapshots until the next run.
		if now, unknown := to.describe(); unknown == nil && now.Volume == replica.Volume {
			_, _ = s.ask(admin.VerbNotReplicated, admin.Asked{Replica: now})
		}
	}
	// When one side fails the other sees only a broken stream, so the first to fail has the cause.
	switch {
	case refusal != nil && (err == nil || strings.Contains(err.Error(), snapshot.ErrHungUp.Error())):
		return fmt.Errorf("the target: %w", refusal)
	case err != nil:
		return err
	}
	if _, err := s.ask(admin.VerbReplicated, admin.Asked{Names: []string{sent.Name}, Replica: replica}); err != nil {
		return fmt.Errorf("the target has the snapshot %s, but the earlier ones could not be let go: %w", sent.Name, err)
	}
	_, err = fmt.Fprintf(s.stdout, "The target is up to date. Its files got %s of new content.\n", render.Bytes(sent.DoneBytes))
	return err
}

func findTarget(s *session, arg string, ssh sshFlag) (target, error) {
	path, err := diskPath(arg)
	if err != nil || disk.IsRemote(path) {
		return remoteTarget{s, ssh.command, path}, err
	}
	other := *s
	other.mount, err = findMount(path)
	return localTarget{&other}, err
}

type localTarget struct{ *session }

func (t localTarget) describe() (snapshot.Replica, error) {
	a, err := t.ask(admin.VerbDescribe, admin.Asked{})
	return a.Replica, err
}

func (t localTarget) receive(channel *os.File, force bool) error {
	return receiveFrom(t.session, channel, force)
}

type remoteTarget struct {
	*session
	sshCommand, url string
}

func (t remoteTarget) describe() (r snapshot.Replica, err error) {
	said, err := remote.Run(t.ctx, t.sshCommand, t.url, nil, maxDescriptionBytes, "receive", "--describe")
	if err == nil && json.Unmarshal(said, &r) != nil {
		err = errors.New("its answer cannot be understood; its login must print nothing, and its msrfs must know `receive`")
	}
	return r, err
}

func (t remoteTarget) receive(channel *os.File, force bool) error {
	words := []string{"receive"}
	if force {
		words = append(words, "--force")
	}
	said, err := remote.Run(t.ctx, t.sshCommand, t.url, channel, maxDescriptionBytes, words...)
	for line := range strings.Lines(string(said)) {
		fmt.Fprintln(t.stdout, render.Line(strings.TrimSuffix(line, "\n")))
	}
	return err
}
