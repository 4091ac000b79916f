package report

import "time"

// Calls sums up the calls of one kind that a disk has carried out.
type Calls struct {
	Count, Bytes int64
	Time         time.Duration
}

// IO is what msrfs has asked of one disk since the mount.
type IO struct {
	Reads, Writes, Syncs Calls
	// BusyTime grows while any call is under way, and QueueTime that many times as fast as
	// there are calls. They also grow while a disk answers nothing.
	BusyTime, QueueTime time.Duration
	// InFlight counts the calls under way now, and Oldest is the age of the first.
	InFlight int
	Oldest   time.Duration
}

// Plus adds earlier sums to these. The calls under way stay as they are.
func (io IO) Plus(earlier IO) IO { return io.add(earlier, 1) }

// Since leaves what has been added to earlier sums. The calls under way stay as they are.
func (io IO) Since(earlier IO) IO { return io.add(earlier, -1) }

func (io IO) add(other IO, sign int64) IO {
	sum := func(a, b Calls) Calls {
		return Calls{a.Count + sign*b.Count, a.Bytes + sign*b.Bytes, a.Time + time.Duration(sign)*b.Time}
	}
	io.Reads, io.Writes, io.Syncs = sum(io.Reads, other.Reads), sum(io.Writes, other.Writes), sum(io.Syncs, other.Syncs)
	io.BusyTime += time.Duration(sign) * other.BusyTime
	io.QueueTime += time.Duration(sign) * other.QueueTime
	return io
}

// Activity is the IO of a volume's disks over a span of time.
type Activity struct {
	Span  time.Duration
	Disks []Disk
}

// Since returns the activity between an earlier reading and this one.
func (a Activity) Since(earlier Activity) Activity {
	before := map[string]IO{}
	for _, d := range earlier.Disks {
		before[d.ID] = d.IO
	}
	between := Activity{Span: a.Span - earlier.Span}
	for _, d := range a.Disks {
		// A disk that left the volume and was added again has started from zero.
		if was := before[d.ID]; was.QueueTime <= d.IO.QueueTime {
			d.IO = d.IO.Since(was)
		}
		between.Disks = append(between.Disks, d)
	}
	return between
}
