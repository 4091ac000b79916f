package disk

import "time"

var _ Backend = (*Disk)(nil)

// Probe is Backend.Probe under the deadline.
func (d *Disk) Probe() (Probe, error) {
	d.labelling.RLock()
	defer d.labelling.RUnlock()
	p, err := d.probe()
	if err == nil && p.Same && p.Outdated() {
		d.outdated.Store(true)
	}
	return p, err
}

func (d *Disk) probe() (Probe, error) { return fetch(d, d.backend.Probe) }

// Lock is Backend.Lock under the deadline.
func (d *Disk) Lock() error { return d.do(readCall, 0, d.backend.Lock) }

// Mkdir is Backend.Mkdir under the deadline.
func (d *Disk) Mkdir(name string) error {
	return d.change(name, func() error { return d.backend.Mkdir(name) })
}

// List is Backend.List under the deadline, which starts anew with each file that a
// SteadyLister finds.
func (d *Disk) List(dir string) ([]Entry, error) {
	return fetch(d, func() ([]Entry, error) { return listSteadily(d.backend, dir, d.calls.advance) })
}

func listSteadily(b Backend, dir string, advance func()) ([]Entry, error) {
	if steady, ok := b.(SteadyLister); ok {
		return steady.ListSteadily(dir, advance)
	}
	return b.List(dir)
}

// Create is Backend.Create under the deadline.
func (d *Disk) Create(name string) error {
	return d.change(name, func() error { return d.backend.Create(name) })
}

// Rename is Backend.Rename under the deadline.
func (d *Disk) Rename(from, to string) error {
	return d.change(to, func() error { return d.backend.Rename(from, to) })
}

// Remove is Backend.Remove under the deadline.
func (d *Disk) Remove(name string) error {
	return d.change(name, func() error { return d.backend.Remove(name) })
}

// SyncDir is Backend.SyncDir under the deadline.
func (d *Disk) SyncDir(dir string) (err error) {
	defer d.meter.syncs.record(time.Now(), 0, &err)
	return d.do(syncCall, 0, func() error { return d.backend.SyncDir(dir) })
}

// ReadAt is Backend.ReadAt under the deadline.
func (d *Disk) ReadAt(name string, p []byte, off int64) (n int, err error) {
	defer func(started time.Time) { d.meter.reads.record(started, n, &err) }(time.Now())
	return fetch(d, func() (int, error) { return d.backend.ReadAt(name, p, off) })
}

// WriteAt is Backend.WriteAt under the deadline.
func (d *Disk) WriteAt(name string, p []byte, off int64) (err error) {
	defer d.meter.writes.record(time.Now(), len(p), &err)
	return d.change(name, func() error { return d.backend.WriteAt(name, p, off) })
}

// Truncate is Backend.Truncate under the deadline.
func (d *Disk) Truncate(name string, size int64) error {
	return d.change(name, func() error { return d.backend.Truncate(name, size) })
}

// Reserve is Backend.Reserve under the deadline.
func (d *Disk) Reserve(name string, size int64) error {
	return d.change(name, func() error { return d.backend.Reserve(name, size) })
}

// Sync is Backend.Sync under the deadline.
func (d *Disk) Sync(name string) (err error) {
	defer d.meter.syncs.record(time.Now(), 0, &err)
	return d.do(syncCall, 0, func() error { return d.backend.Sync(name) })
}

// WriteSync is WriteAt and then Sync, as one call.
func (d *Disk) WriteSync(name string, p []byte, off int64) (err error) {
	defer d.meter.writes.record(time.Now(), len(p), &err)
	return d.change(name, func() error {
		writeErr, syncErr := WriteSync(d.backend, name, p, off)
		if syncErr != nil {
			d.Fault(syncErr)
			return syncErr
		}
		return writeErr
	})
}

// WriteSync writes and, if that went well, syncs, as cheaply as b allows.
func WriteSync(b Backend, name string, p []byte, off int64) (writeErr, syncErr error) {
	if both, ok := b.(WriteSyncer); ok {
		return both.WriteSync(name, p, off)
	}
	if err := b.WriteAt(name, p, off); err != nil {
		return err, nil
	}
	return nil, b.Sync(name)
}

// ReadBlocks is Backend.ReadBlocks under the deadline.
func (d *Disk) ReadBlocks(name string, t Table, runs []Run, p []byte) error {
	read := func(runs []Run, p []byte) (err error) {
		defer d.meter.reads.record(time.Now(), len(p), &err)
		return d.do(readCall, len(p), func() error { return d.backend.ReadBlocks(name, t, runs, p) })
	}
	if len(p) <= callBlocks*BlockBytes || !Fills(runs, len(p)) {
		return read(runs, p)
	}
	return ReadInPieces(runs, p, callBlocks, read)
}

// WriteBlocks is Backend.WriteBlocks under the deadline.
func (d *Disk) WriteBlocks(name string, t Table, first int, p []byte) error {
	write := func(first int, p []byte) (err error) {
		defer d.meter.writes.record(time.Now(), len(p), &err)
		return d.change(name, func() error { return d.backend.WriteBlocks(name, t, first, p) })
	}
	for {
		piece := p[:min(len(p), callBlocks*BlockBytes)]
		if err := write(first, piece); err != nil || len(piece) == len(p) {
			return err
		}
		p, first = p[len(piece):], first+callBlocks
	}
}

// VerifyBlocks is Backend.VerifyBlocks under the deadline.
func (d *Disk) VerifyBlocks(name string, t Table, run Run) (err error) {
	if run.Count > 0 {
		defer d.meter.reads.record(time.Now(), run.Count*BlockBytes, &err)
	}
	return d.do(readCall, 0, func() error { return d.backend.VerifyBlocks(name, t, run) })
}

// Uncache has the next reads of a file come from the medium. Verifying no blocks does
// that, at the far end of every release's link too.
func (d *Disk) Uncache(name string) error { return d.VerifyBlocks(name, Table{}, Run{}) }

// Project is Backend.Project under the deadline.
func (d *Disk) Project(name string, t Table, chunk Run, rows [][]byte, out []byte) (err error) {
	if len(out) > callBlocks*BlockBytes && Selects(rows) {
		return Project(func(runs []Run, p []byte) error { return d.ReadBlocks(name, t, runs, p) }, chunk, rows, out)
	}
	defer d.meter.reads.record(time.Now(), projectedBytes(chunk, rows), &err)
	return d.do(readCall, chunk.Count*BlockBytes, func() error { return d.backend.Project(name, t, chunk, rows, out) })
}
