package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

// makeVictim moves a device to the place of the one that gets lost.
func (b *bed) makeVictim(number int) {
	i := slices.IndexFunc(b.devices, func(d device) bool { return d.number == number })
	b.devices[i], b.devices[victim] = b.devices[victim], b.devices[i]
}

// loseBusiest takes away a drive that the healthy read needed. One that holds only parity would not be missed.
func loseBusiest(ctx context.Context, s *session) error {
	s.bed.makeVictim(s.busiest[rowRead])
	return loseDisk(ctx, s)
}

// chooseVictim takes the drive that -lose names, unless it holds far less than another, as it may where stripes do not span all.
func chooseVictim(ctx context.Context, s *session) error {
	status, err := statusOf(ctx, s)
	if err != nil {
		return err
	}
	held := map[string]int64{}
	for _, d := range status.Disks {
		held[d.Path] = d.ShardBytes
	}
	s.bed.makeVictim(s.kit.drives.lose)
	for _, d := range slices.Clone(s.bed.devices) {
		if held[d.dir]*3/4 > held[s.bed.devices[victim].dir] {
			s.bed.makeVictim(d.number)
		}
	}
	return nil
}

func replaceVictim(ctx context.Context, s *session) error { return msrfs{}.rebuild(ctx, s) }

// removeVictim rebuilds into the free space of the others.
func removeVictim(ctx context.Context, s *session) error {
	s.removed = true
	return run(ctx, s.kit.binary, "remove", s.bed.mount, s.lostDir)
}

// rebuildStep does what comes first, lets background work end, loses a drive, and times its rebuild.
func rebuildStep(r row, rebuild action, first ...action) step {
	return step{
		name: string(r), row: r,
		before: inOrder(aside("before-"+string(r), inOrder(first...), awaitWork, chooseVictim), loseDisk),
		measure: func(ctx context.Context, s *session) (readings, error) {
			return timeRebuild(ctx, s, r, rebuild)
		},
		after: aside("after-"+string(r), scrubClean, verify(wholeFile)),
	}
}

// timeRebuild counts no more as rebuilt than a drive's share of the file, so that padding is no gain.
func timeRebuild(ctx context.Context, s *session, r row, rebuild action) (readings, error) {
	e, err := timed(ctx, s, r, min(s.shareBytes(), gib), func() error { return rebuild(ctx, s) })
	if err != nil {
		return nil, err
	}
	status, err := statusOf(ctx, s)
	if err != nil {
		return nil, err
	}
	rebuilt, all := min(status.Repair.RebuiltBytes, s.shareBytes()), e.total()
	if status.State != report.Healthy || rebuilt == 0 || all.WriteBytes < rebuilt*9/10 {
		return nil, fmt.Errorf("the volume is %q after rebuilding %d bytes, and the drives wrote %d: %q", status.State, rebuilt, all.WriteBytes, status.Problems)
	}
	s.degraded = false
	got, fresh := e.against(rebuilt), e.drives[s.bed.devices[victim].number]
	got[helperTime] = (all.Busy - fresh.Busy).Seconds() / got[limitSeconds]
	got[readsPerByte] = float64(all.ReadBytes-fresh.ReadBytes) / float64(rebuilt)
	return got, nil
}

// migrated is msrfs on a volume that the release has formatted.
type migrated struct{ msrfs }

func (m migrated) format(ctx context.Context, s *session) error {
	return byRelease(m.msrfs.format)(ctx, s)
}

func byRelease(act action) action {
	return func(ctx context.Context, s *session) error {
		current := s.kit.binary
		defer func() { s.kit.binary = current }()
		s.kit.binary = s.kit.release
		return act(ctx, s)
	}
}

func reshapeTo(code string) action {
	return func(ctx context.Context, s *session) error {
		return run(ctx, s.kit.binary, slices.Concat([]string{"reshape"}, strings.Fields(code), []string{s.bed.mount})...)
	}
}
