package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/report"
)

func newSendCommand() *cobra.Command {
	var since string
	cmd := &cobra.Command{
		Use:   "send [flags] MOUNTPOINT NAME",
		Short: "Write a snapshot to standard output, as a stream",
		Long: `Write a snapshot as a stream that 'msrfs receive' takes: all of it, or what has
changed since an earlier one. The stream is neither compressed nor encrypted.
The schedule never deletes a snapshot that has been sent.

'msrfs replicate' does all the steps of a backup in one command.`,
		Example: `  msrfs send /srv/tank monday | msrfs receive /srv/backup
  msrfs send --since monday /srv/tank tuesday | ssh nas2 msrfs receive /srv/backup`,
		Args: operands("MOUNTPOINT", "NAME"),
		RunE: onDaemon(func(s *session, args []string) error {
			if isTerminal(s.stdout) {
				return usageErrorf("a stream is not for a terminal; send it to a file or a pipe")
			}
			ours, theirs, err := admin.NewChannel()
			if err != nil {
				return err
			}
			copied := make(chan error, 1)
			go func() { copied <- errors.Join(copyStream(s.stdout, ours), ours.Close()) }()
			_, err = s.sendStream(admin.VerbSend, admin.Asked{Names: []string{since, args[0]}}, theirs, isTerminal(s.stderr))
			if s.ctx.Err() != nil {
				return err
			}
			if failure := <-copied; failure != nil {
				return fmt.Errorf("writing the stream: %w", failure)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&since, "since", "", "send only what has changed since the snapshot `OLD`")
	return cmd
}

// copyStream moves whole frames at a time.
func copyStream(to io.Writer, from io.Reader) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 1<<20))
	return err
}

// sendStream has the daemon write a stream to a channel.
func (s *session) sendStream(verb admin.Verb, asked admin.Asked, channel *os.File, showProgress bool) (admin.Answer, error) {
	progress, start := newProgress(s.stderr), time.Now()
	defer progress.clear()
	return s.stream(verb, asked, channel, func(a admin.Answer) error {
		if showProgress {
			progress.show([]report.Work{estimate(report.WorkKind(verb), start, a.DoneBytes, a.TotalBytes)})
		}
		return nil
	})
}
