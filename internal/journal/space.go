package journal

import (
	"fmt"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

const (
	minLogBytes = 256 << 10
	maxLogBytes = 8 << 20
	// logsPerDisk scales the log down on a small disk.
	logsPerDisk = 256
	// padBytes of zeros go with a record that lengthens a log. The syncs that
	// follow then change no size and allocate nothing, which is far quicker.
	padBytes = 256 << 10
)

// sizes are the figures that decide how much room the files get.
type sizes struct {
	// floorBytes is the least that a log takes before it is full.
	floorBytes int64
	// loggedBytes were appended since the last checkpoint began, and totalBytes since Open.
	loggedBytes, totalBytes int64
	// checkpointBytes is the estimate for the next checkpoint.
	checkpointBytes int64
	// aheadBytes of changes have been promised room, and are not in the journal yet.
	aheadBytes int64
	// liveBytes is the metadata's size before compression, as SetAside last heard it.
	liveBytes int64
}

func newSizes(logBytes int64) sizes {
	if logBytes == 0 {
		logBytes = maxLogBytes
	}
	return sizes{floorBytes: logBytes}
}

// space tracks the room in one disk's files. Its lock comes after all of the Journal's.
type space struct {
	mu sync.Mutex
	// written is each file's size, reserved what is known to be set aside, and wanted
	// what was last asked for.
	written, reserved, wanted map[string]int64
	// known is set once nothing is left of what earlier mounts reserved unseen.
	known bool
	// asked is what SetAside last tried here.
	asked request
	// widenAfter is the total of logged bytes at which Widen may try this disk again.
	widenAfter int64
}

// request is an attempt to set room aside. Only a commit makes one worth repeating.
type request struct {
	seq                       uint64
	logBytes, checkpointBytes int64
}

// isNew notes a request, and reports whether it differs from the last.
func (s *space) isNew(r request) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.asked
	s.asked = r
	return r != last
}

func fileNames() []string {
	return []string{logName(0), logName(1), checkpointName(0), checkpointName(1)}
}

// prepare makes the files exist, and makes them durable as they stand, which
// they need not be after the process was killed.
func (m *mirror) prepare() error {
	d := m.disk
	if err := d.Mkdir(Dir); err != nil {
		return err
	}
	for _, name := range fileNames() {
		if err := d.Create(name); err != nil {
			return err
		}
	}
	// The first sync then takes all the new files to the drive.
	for _, name := range fileNames() {
		if err := d.Sync(name); err != nil {
			return err
		}
	}
	entries, err := d.List(Dir)
	if err != nil {
		return err
	}
	m.space.mu.Lock()
	m.space.written, m.space.reserved, m.space.wanted = map[string]int64{}, map[string]int64{}, map[string]int64{}
	m.space.asked, m.space.widenAfter = request{}, 0
	for _, e := range entries {
		m.space.written[Dir+"/"+e.Name] = e.Size
	}
	m.space.mu.Unlock()
	if err := d.SyncDir(Dir); err != nil {
		return err
	}
	return d.SyncDir(".")
}

// grow notes that a file now has at least size bytes, and returns what it had.
func (s *space) grow(name string, size int64) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	had := s.written[name]
	s.written[name] = max(had, size)
	return had
}

func (s *space) size(name string) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.written[name]
}

func (s *space) taken(name string) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(s.written[name], s.reserved[name])
}

func (m *mirror) append(f frame, logBytes int64) error {
	name := logName(f.generation)
	if padded := min(f.end+padBytes, logBytes); m.space.grow(name, f.end) < f.end && padded > f.end {
		p := make([]byte, padded-f.start)
		copy(p, f.raw)
		m.space.grow(name, padded)
		if err := m.disk.WriteSync(name, p, f.start); !disk.IsFull(err) {
			return err
		}
	}
	return m.write(name, f.raw, f.start, true)
}

// write is the way by which bytes reach a log or a checkpoint. On a disk that is full
// the journal comes before all else, so it borrows from the ballast. Even space that
// was set aside is no help where the filesystem copies on write.
func (m *mirror) write(name string, p []byte, off int64, durable bool) error {
	write := m.disk.WriteAt
	if durable {
		write = m.disk.WriteSync
	}
	err, ballast := write(name, p, off), int64(0)
	// The ballast may be taken on again before the write gets its turn.
	for tries := 0; tries < 3 && disk.IsFull(err) && m.disk.Err() == nil; tries++ {
		if probe, err := m.disk.Probe(); err == nil && probe.BallastBytes > 0 && gate.DropBallast(m.disk) == nil {
			ballast = max(ballast, probe.BallastBytes)
		}
		err = write(name, p, off)
	}
	if left := ballast - int64(len(p)) - padBytes; left > 0 {
		_ = m.disk.Reserve(disk.BallastFile, left) // failing only leaves it to other programs
	}
	return err
}

// shrink gives back the end of a file that is far larger than it needs to be. size
// takes in what was just written, which supersedes all that the file held before. A
// failure costs only space.
func (m *mirror) shrink(permit gate.Permit, name string, size int64) {
	s := &m.space
	s.mu.Lock()
	size = max(size, s.wanted[name])
	large, end, keep := max(s.written[name], s.reserved[name]) > size+size/2, min(s.written[name], size), s.wanted[name]
	if large {
		s.written[name], s.reserved[name] = end, 0
	}
	s.mu.Unlock()
	if large {
		_ = permit.Truncate(m.disk, name, end)
		_ = m.reserve(name, keep)
	}
}

// reserve sets aside size bytes of a file.
func (m *mirror) reserve(name string, size int64) error {
	s := &m.space
	s.mu.Lock()
	have := s.reserved[name]
	s.mu.Unlock()
	if have >= size {
		return nil
	}
	if err := m.disk.Reserve(name, size); err != nil {
		return err
	}
	s.mu.Lock()
	s.reserved[name] = size
	s.mu.Unlock()
	return nil
}

// canSpare reports whether a file can have size bytes and leave plenty for data.
func (m *mirror) canSpare(name string, size int64) bool {
	if m.space.taken(name) >= size {
		return true
	}
	p, err := m.disk.Probe()
	return err == nil && p.FreeBytes >= 8*size
}

func floorFor(diskBytes int64) int64 {
	return min(max(minLogBytes, diskBytes/logsPerDisk), maxLogBytes)
}

// InitialBytes is what a new journal claims on each disk, given the size of the
// smallest: two logs and two checkpoints, and room for one more of each.
func InitialBytes(diskBytes int64) int64 { return 3 * (floorFor(diskBytes) + floorFor(diskBytes)/4) }

func (j *Journal) fitTo(d *disk.Disk) {
	if j.options.LogBytes != 0 || j.options.ReadOnly {
		return
	}
	if p, err := d.Probe(); err == nil && p.TotalBytes > 0 {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.sizes.floorBytes = min(j.sizes.floorBytes, floorFor(p.TotalBytes))
	}
}

// logBytes is the size at which a generation's log is full: what every attached disk
// holds for it, from the floor up to the longest that is of use.
func (j *Journal) logBytes(generation uint64) int64 {
	size := j.longLogBytes()
	for _, m := range j.attached() {
		size = min(size, m.space.taken(logName(generation)))
	}
	return max(size, j.LogFloor())
}

// Full reports whether a record of this size belongs in the next log. While a
// checkpoint is due the present log has to take it all the same.
func (j *Journal) Full(payloadBytes int) bool {
	s := j.current()
	if s.head.start == 0 {
		return false
	}
	epochs := s.head.lineage
	if n := len(epochs) - maxEpochsPerLog; n >= 0 && epochs[n].firstSeq > s.openings[len(s.openings)-1].seq {
		return true
	}
	return s.head.end+headerBytes+int64(payloadBytes+j.seed.box.Overhead()) > j.logBytes(s.head.generation)
}

// LogFloor is the least that a log takes before it is full.
func (j *Journal) LogFloor() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.sizes.floorBytes
}

// ReserveBytes is the free space that a disk should keep for the files to grow
// into, beyond what they have set aside.
func (j *Journal) ReserveBytes() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.sizes.floorBytes + j.sizes.checkpointBytes
}

func onDisk(m *mirror, doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s on %s: %w", doing, m.disk.Path(), err)
}
