package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A driver works one system on a bed. Where the system sits on ext4, the disks
// are mounted around each of these calls.
type driver interface {
	format(ctx context.Context, s *session) error
	mount(ctx context.Context, s *session, st step) error
	unmount(ctx context.Context, s *session) error
}

// A rebuilder is the driver of a system that has redundancy.
type rebuilder interface {
	// rebuild returns once the blank victim holds its share again, durably.
	rebuild(ctx context.Context, s *session) error
}

// A system is one column of the table.
type system struct {
	name    string // on the command line and in the results file
	title   string
	colour  string
	program string // that must be installed; "" for msrfs
	onExt4  bool
	// dataDisks is how many of the six disks' worth of space holds data.
	dataDisks int
	rows      []row
	driver    driver
	// releaseOf names the system that this one is, but for running the release.
	releaseOf string
	// drives is the number of modelled drives that it gets, or 0 for six plain devices.
	drives int
}

// The names of the systems that targets refer to.
const (
	nameMsrfs    = "msrfs42"
	nameBtrfs    = "btrfs"
	nameMergerfs = "mergerfs"
	nameLinkIA   = "link-ia"
	nameLinkRS   = "link-rs"

	nameRelease     = "release"
	nameLinkRelease = "link-release"
)

var systems = []system{
	{
		name: nameMsrfs, title: "msrfs 4+2", colour: "#0b5cad", onExt4: true, dataDisks: 4,
		rows: slices.Concat(mainRows, []row{rowTenfold, rowCrash, rowMillion}, limitRows), driver: msrfs{code: "--data 4 --parity 2"},
	},
	{
		name: nameRelease, title: "release 4+2", releaseOf: nameMsrfs, onExt4: true, dataDisks: 4,
		rows: slices.Concat(mainRows, []row{rowTenfold, rowCrash, rowMillion}), driver: msrfs{code: "--data 4 --parity 2"},
	},
	{
		name: "msrfs33", title: "msrfs 3+3", colour: "#6aaee8", onExt4: true, dataDisks: 3,
		rows: mainRows, driver: msrfs{code: "--data 3 --parity 3"},
	},
	{
		// No foreground row: reading a degraded raid6 during a replace can deadlock the kernel.
		name: nameBtrfs, title: "btrfs raid6", colour: "#d9822b", program: "btrfs", dataDisks: 4,
		rows: slices.Concat(plainRows, []row{rowDegraded, rowRebuild, rowTenfold}), driver: btrfs{},
	},
	{
		name: nameMergerfs, title: "mergerfs", colour: "#8b949e", program: "mergerfs", onExt4: true, dataDisks: 6,
		rows: plainRows, driver: mergerfs{},
	},
	{
		name: "snapraid", title: "SnapRAID", colour: "#8a63b8", program: "snapraid", onExt4: true, dataDisks: 4,
		rows: []row{rowRebuild}, driver: snapraid{},
	},
	{
		name: nameLinkIA, title: "3+3 ia", onExt4: true, dataDisks: 3,
		rows: []row{rowLink}, driver: msrfs{code: "--data 3 --parity 3 --code ia", remote: true},
	},
	{
		name: nameLinkRelease, title: "release ia", releaseOf: nameLinkIA, onExt4: true, dataDisks: 3,
		rows: []row{rowLink}, driver: msrfs{code: "--data 3 --parity 3 --code ia", remote: true},
	},
	{
		name: nameLinkRS, title: "3+3 rs", onExt4: true, dataDisks: 3,
		rows: []row{rowLink}, driver: msrfs{code: "--data 3 --parity 3 --code rs", remote: true},
	},
}

func systemNames() []string {
	names := make([]string, len(systems))
	for i, s := range systems {
		names[i] = s.name
	}
	return names
}

func parseSystems(list string) ([]system, error) {
	var chosen []system
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(systemNames(), name)
		if i < 0 {
			return nil, fmt.Errorf("unknown system %q; choose from %s", name, join(systemNames()))
		}
		chosen = append(chosen, systems[i])
	}
	return chosen, nil
}
