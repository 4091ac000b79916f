package main

import "github.com/spf13/cobra"

// keepFlag names a disk of one side, of disks that were mounted apart.
type keepFlag struct{ disk string }

// register takes what the verb does with the side.
func (f *keepFlag) register(cmd *cobra.Command, action string) {
	cmd.Flags().StringVar(&f.disk, "keep", "", "if the disks were mounted apart, "+action)
}

func (f *keepFlag) path() (string, error) {
	if f.disk == "" {
		return "", nil
	}
	return diskPath(f.disk)
}
