package volume

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/format"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
	"github.com/msrfs/msrfs/placement"
)

const maxNameBytes = 255

// FormatOptions describe a new volume. Zero values are the defaults.
type FormatOptions struct {
	Disks                 []string
	Open                  disk.Opener
	Name                  string
	Data, Parity, Helpers int
	Family                codec.Family
	DryRun                bool
	Compression           settings.Level
	// With a Secret the volume is encrypted. The zero Cost is the default.
	Secret seal.Secret
	Cost   seal.Cost
	// Warn, if set, is told of doubtful directories before anything is written.
	Warn func(warning string)
	// UID and GID own the root directory.
	UID, GID uint32
}

// Layout is what Format made, or would make.
type Layout struct {
	Volume      disk.VolumeID
	Code        codec.Params
	Disks       []string
	UsableBytes int64
	// Room has the space of each disk.
	Room capacity.Room
	// OtherBytes is what other files take of the disks' filesystems, if that is much of them.
	OtherBytes int64
	// SharedDevices groups the disks that would fail together.
	SharedDevices [][]string
	// DrivesSurvived counts directories if all are on one drive.
	DrivesSurvived       int
	Hosts, HostsSurvived int
}

// Format makes a volume on empty directories. If it fails it changes nothing.
func Format(o FormatOptions) (Layout, error) {
	code, err := chooseCode(o)
	if err != nil {
		return Layout{}, err
	}
	if len(o.Name) > maxNameBytes {
		return Layout{}, fmt.Errorf("a volume's name has at most %d bytes, and this one has %d", maxNameBytes, len(o.Name))
	}
	blank, err := format.Inspect(o.Disks, pool.Options{Open: o.Open})
	if err != nil {
		return Layout{}, err
	}
	defer blank.Close()
	if o.Warn != nil {
		for _, warning := range blank.Warnings() {
			o.Warn(warning)
		}
	}
	var id disk.VolumeID
	if !o.DryRun {
		if blank.Secret, blank.Cost = o.Secret, cmp.Or(o.Cost, seal.DefaultCost); o.Compression > 0 {
			blank.Features = disk.Compression
		}
		id, err = blank.Format(o.Name, code, func(tx *metadata.Tx) error {
			settings.Values{Compression: o.Compression}.Store((*engine.Tx)(tx), settings.Values{})
			tx.PutScrubState(metadata.ScrubState{Rested: time.Now().Unix()})
			return tree.Init(tx, o.UID, o.GID)
		})
		if err != nil {
			return Layout{}, err
		}
	}
	return layOut(id, space.Blank(blank.View(code))), nil
}

func chooseCode(o FormatOptions) (codec.Params, error) {
	disks, k, parity := len(o.Disks), o.Data, o.Parity
	if disks < 2 {
		return codec.Params{}, fmt.Errorf("a volume needs at least 2 disks, and %d was named; name a directory on each drive", disks)
	}
	if k < 0 || parity < 0 {
		return codec.Params{}, fmt.Errorf("data and parity must each be at least 1, not %d and %d", k, parity)
	}
	if parity == 0 {
		// One for two or three disks, two for four or five, and three from six up.
		parity = max(1, min(disks/2, 3, disks-k))
	}
	if k == 0 {
		k = max(1, min(disks, max(capacity.DefaultWidth, parity+1))-parity)
	}
	if k+parity > disks {
		return codec.Params{}, fmt.Errorf("%d data and %d parity need %d disks, and %d were named; name more disks, or lower --data or --parity", k, parity, k+parity, disks)
	}
	return codec.Resolve(codec.Params{Family: o.Family, N: k + parity, K: k, D: o.Helpers})
}

func layOut(id disk.VolumeID, view *space.Layout) Layout {
	l := Layout{Volume: id, Code: view.Code, UsableBytes: max(0, view.UsableBytes()-view.ShardBytes()) * int64(view.Code.K)}
	l.Room, l.OtherBytes = roomIn(view, catalog.Totals{}), otherBytes(view)
	var devices, hosts []string
	byDevice := map[string][]string{}
	for _, m := range view.Members {
		l.Disks = append(l.Disks, m.Path)
		if device := m.Probe.Device; device != "" {
			if byDevice[device] = append(byDevice[device], m.Path); len(byDevice[device]) == 2 {
				devices = append(devices, device)
			}
		}
		if !slices.Contains(hosts, m.Probe.Host) {
			hosts = append(hosts, m.Probe.Host)
		}
	}
	for _, device := range devices {
		l.SharedDevices = append(l.SharedDevices, byDevice[device])
	}
	l.Hosts = len(hosts)
	disks := view.Place(view.Members)
	if chosen, err := placement.Choose(disks, view.Code.N, 0, nil); err == nil {
		var domains, drives []string
		for _, i := range chosen {
			domains, drives = append(domains, disks[i].Host), append(drives, cmp.Or(disks[i].Device, l.Disks[i]))
		}
		if l.DrivesSurvived = view.Code.N - view.Code.K; len(devices) != 1 || len(l.SharedDevices[0]) < len(disks) {
			l.DrivesSurvived = placement.Survives(drives, view.Code.N-view.Code.K)
		}
		l.HostsSurvived = placement.Survives(domains, view.Code.N-view.Code.K)
	}
	return l
}
