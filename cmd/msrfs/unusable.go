package main

import (
	"fmt"
	"io"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// printUnusable says what space the disks have that the volume cannot use, and reports whether
// there is any.
func printUnusable(out io.Writer, space report.Space, mountPoint string) bool {
	label := "unusable:"
	for _, line := range render.Unusable(space, mountPoint) {
		fmt.Fprintf(out, "%10s %s\n", label, line)
		label = ""
	}
	return label == ""
}

// prospect is the space of a volume once all its data has the room's code.
func prospect(room capacity.Room) report.Space {
	shape := room.Shape(room.Code.K, room.Code.N-room.Code.K)
	return report.Space{TotalBytes: shape.TotalBytes, UnusableBytes: shape.UnusableBytes, BetterShape: room.Better()}
}
