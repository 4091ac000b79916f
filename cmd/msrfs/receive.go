package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
)

func newReceiveCommand() *cobra.Command {
	var force, abort, describe bool
	cmd := &cobra.Command{
		Use:   "receive [flags] MOUNTPOINT",
		Short: "Take a stream from standard input into a volume",
		Long: `Make a volume's files those of the snapshot in a stream, and keep that snapshot.
The volume must be empty, or unchanged since the snapshot that the stream builds
on. It can be read meanwhile, and shows the old files until all has arrived and
been checked. A stream that is cut or damaged changes nothing that it shows.`,
		Example: "  msrfs send /srv/tank monday | msrfs receive /srv/backup",
		Args:    operands("MOUNTPOINT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return onDaemon(func(s *session, _ []string) error {
				switch {
				case abort:
					_, err := s.ask(admin.VerbAbandon, admin.Asked{})
					return err
				case describe:
					a, err := s.ask(admin.VerbDescribe, admin.Asked{})
					if err != nil {
						return err
					}
					return json.NewEncoder(s.stdout).Encode(a.Replica)
				}
				return receive(s, cmd.InOrStdin(), force)
			})(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace files that were changed here, after taking a snapshot of them")
	cmd.Flags().BoolVar(&abort, "abort", false, "give up what an interrupted receive has brought, and read no stream")
	cmd.Flags().BoolVar(&describe, "describe", false, "print what replicate needs to know of this volume, and read no stream")
	cmd.MarkFlagsMutuallyExclusive("force", "abort", "describe")
	return cmd
}

func receive(s *session, in io.Reader, force bool) error {
	if file, ok := in.(*os.File); ok && isTerminal(file) {
		return usageErrorf("receive reads a stream from standard input; pipe 'msrfs send' into it")
	}
	ours, theirs, err := admin.NewChannel()
	if err != nil {
		return err
	}
	// However the copy ends, the daemon says what came of it.
	go func() { _, _ = copyStream(ours, in), ours.Close() }()
	return receiveFrom(s, theirs, force)
}

func receiveFrom(s *session, channel *os.File, force bool) error {
	a, err := s.stream(admin.VerbReceive, admin.Asked{Force: force}, channel, nil)
	if saved := a.Received.Saved; saved != "" {
		fmt.Fprintf(s.stdout, "The files that %s had are in its snapshot %s.\n", render.Escape(s.mount.Point), render.Escape(saved))
	}
	for _, name := range a.Received.Names {
		fmt.Fprintf(s.stdout, "Received %s.\n", render.Escape(name))
	}
	return err
}
