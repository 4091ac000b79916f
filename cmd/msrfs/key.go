package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
)

func newKeyCommand() *cobra.Command {
	return parentOf(&cobra.Command{
		Use:   "key",
		Short: "Add, list and remove the keys of an encrypted volume",
		Long: `Any of a volume's keys opens it. Adding or removing one rewrites only the labels.
To change a passphrase, add the new one, try it, and remove the old one.`,
		Example: "  msrfs key add --new-key-file /etc/msrfs/tank.key /srv/tank",
	}, newKeyAddCommand(), newKeyListCommand(), newKeyRemoveCommand())
}

func newKeyAddCommand() *cobra.Command {
	var source keyFlags
	cmd := &cobra.Command{
		Use:     "add [flags] MOUNTPOINT",
		Short:   "Let one more passphrase or key file open a volume",
		Long:    "Add a key from a file, a command or the terminal, and print its id.",
		Example: "  msrfs key add --new-key-file /etc/msrfs/tank.key /srv/tank",
		Args:    operands("MOUNTPOINT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return onDaemon(func(s *session, _ []string) error {
				// A volume that has no keys is refused before anything is asked.
				_, err := s.ask(admin.VerbKeyList, admin.Asked{})
				var asked admin.Asked
				if err == nil && sameFilesystem(source.file, s.mount.Point) {
					err = errors.New("the key file lies in the volume that it is to open, and could not be read once that is unmounted; keep it elsewhere")
				}
				if err == nil {
					asked.Secret, err = source.fresh(cmd)
				}
				if err != nil {
					return err
				}
				a, err := s.ask(admin.VerbKeyAdd, asked)
				if err == nil {
					_, err = fmt.Fprintln(s.stdout, a.Name)
				}
				return err
			})(cmd, args)
		},
	}
	source.register(cmd, "new-")
	return cmd
}

func sameFilesystem(a, b string) bool {
	var x, y unix.Stat_t
	return unix.Stat(a, &x) == nil && unix.Stat(b, &y) == nil && x.Dev == y.Dev
}

func newKeyListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list [flags] MOUNTPOINT",
		Short:   "List a volume's keys",
		Long:    "List the id of each key, and when it was added.",
		Example: "  msrfs key list /srv/tank",
		Args:    operands("MOUNTPOINT"),
		RunE: onDaemon(func(s *session, _ []string) error {
			a, err := s.ask(admin.VerbKeyList, admin.Asked{})
			if err != nil {
				return err
			}
			return render.Keys(s.stdout, a.Keys, asJSON)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newKeyRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "remove MOUNTPOINT ID",
		Short: "Keep a key from opening a volume",
		Long: `Remove a key from the labels of the disks in use. The last one cannot be removed.

The data keeps its master key. So the removed key still gives that away together
with any older label: that of an absent disk, or of a copy of one. If a key has
leaked, replicate into a new volume.`,
		Example: "  msrfs key remove /srv/tank 5f3a09c1",
		Args:    operands("MOUNTPOINT", "ID"),
		RunE: onMount(func(s *session, args []string) error {
			if _, err := s.ask(admin.VerbKeyRemove, admin.Asked{Names: args}); err != nil {
				return err
			}
			for _, d := range s.view.Disks {
				if d.Absent() {
					warn(s.stderr, d.Path+" is absent, and its label has the key until it is back")
				}
			}
			_, err := fmt.Fprintf(s.stdout, "Removed the key %s. With a copy of an older label it still opens the data.\n", render.Escape(args[0]))
			return err
		}),
	}
}
