package fake

import (
	"path"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
)

// SyncCall describes one Sync, WriteSync or SyncDir.
type SyncCall struct {
	Path, Name string
	Dir        bool
}

// SkipSyncs shows each sync to skip, and turns those for which it returns true
// into successes that save nothing. skip is called from many goroutines.
// Nil ends it.
func (w *World) SkipSyncs(skip func(SyncCall) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.skipSync = skip
}

func (b *backend) skips(name string, dir bool) bool {
	b.world.mu.Lock()
	skip := b.world.skipSync
	b.world.mu.Unlock()
	return skip != nil && skip(SyncCall{Path: b.path, Name: name, Dir: dir})
}

func (b *backend) Sync(name string) error {
	skipped := b.skips(name, false)
	return b.use(syncs, "sync", name, func(f file) error {
		f.drive.counters.Syncs++
		switch {
		case !b.atPath():
			return disk.ErrGone
		case f.drive.fails(syncs):
			f.node.tear(f.drive.random)
			f.drive.recount()
			return syscall.EIO
		case f.lie == LosesSyncs:
			f.node.deceived = true
		case !skipped:
			f.node.sync()
		}
		return nil
	})
}

func (b *backend) SyncDir(name string) error {
	skipped := b.skips(name, true)
	return b.call(syncs, "sync", name, func(d *drive) error {
		d.counters.Syncs++
		dir, err := d.directory(name)
		switch {
		case err != nil:
			return err
		case !b.atPath():
			return disk.ErrGone
		case d.fails(syncs):
			return syscall.EIO
		case !skipped:
			d.syncNames(dir)
		}
		return nil
	})
}

// Site returns the line that asked for the sync, as in "journal/mend.go:41", passing
// over the functions whose names end in one of through. Only skip may call it.
//
// A guarded call runs on a goroutine of its own, so the line is then on the stack of
// the goroutine that started this one. Reading tracebacks keeps any such hook out of
// the real code. It is far quicker under GODEBUG=tracebackancestors=1, which puts
// that stack in this goroutine's own traceback.
func (SyncCall) Site(through ...string) string {
	_, own, _ := strings.Cut(traceback(false), ".(*backend).skips(")
	if site := firstOutsider(own, through); site != "" {
		return site
	}
	_, rest, _ := strings.Cut(own, " in goroutine ")
	parent, _, _ := strings.Cut(rest, "\n")
	_, rest, _ = strings.Cut(traceback(true), "\ngoroutine "+parent+" ")
	stack, _, _ := strings.Cut(rest, "\n\n")
	return firstOutsider(stack, through)
}

func traceback(all bool) string {
	for size := 32 << 10; ; size *= 4 {
		text := make([]byte, size)
		if n := runtime.Stack(text, all); n < size {
			return string(text[:n])
		}
	}
}

// firstOutsider returns the innermost line that does more than pass a sync along.
func firstOutsider(stack string, through []string) string {
	passing := false
	for line := range strings.Lines(stack) {
		position, isPosition := strings.CutPrefix(strings.TrimRight(line, "\n"), "\t")
		if !isPosition {
			passing = slices.ContainsFunc(through, func(name string) bool { return strings.Contains(line, name+"(") })
			continue
		}
		position, _, _ = strings.Cut(position, " +0x")
		site := path.Base(path.Dir(position)) + "/" + path.Base(position)
		file, _, _ := strings.Cut(site, ":")
		if !passing && !slices.Contains([]string{"fake/sync.go", "disk/guard.go", "disk/guard_calls.go", "disk/version.go"}, file) {
			return site
		}
	}
	return ""
}
