package main

import (
	"slices"
	"testing"
)

func TestFstabCanNameTheSideToKeep(t *testing.T) {
	args, err := mountHelperArgs([]string{"-o", "ro,keep=/mnt/d2", "/mnt/d1,/mnt/d2", t.TempDir()})
	if err != nil || !slices.Contains(args, "--keep=/mnt/d2") {
		t.Fatalf("%v, %v", args, err)
	}
}
