package spindle

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

// far is beyond reach from the start of the drive, and from any other multiple of itself.
const far = 1 << 30

// onDrive runs work under a made-up clock, and returns what it cost and how long it waited.
func onDrive(t *testing.T, work func(*drive)) (usage Usage, waited time.Duration) {
	synctest.Test(t, func(*testing.T) {
		d := newDrive(time.Now(), true)
		work(d)
		waited = time.Since(d.began)
		usage = d.stop()
	})
	return usage, waited
}

func near(a, b time.Duration) bool { return (a - b).Abs() < time.Microsecond }

func TestPrices(t *testing.T) {
	const perMiB = 5_242_880 * time.Nanosecond
	reads := func(offsets ...int64) func(*drive) {
		return func(d *drive) {
			for _, at := range offsets {
				d.read(far+at*mib, far+(at+1)*mib)
			}
		}
	}
	for name, c := range map[string]struct {
		work       func(*drive)
		seeks, mib int64
	}{
		"a stream seeks once":            {reads(0, 1, 2, 3), 1, 4},
		"a short gap is waited out":      {reads(0, 2, 4), 1, 5},
		"a gap longer than a seek isn't": {reads(0, 3, 6), 3, 3},
		"the last track is kept":         {reads(0, 1, 2, 1, 2), 1, 3},
		"an earlier one is not":          {reads(0, 1, 2, 0), 2, 4},
		"a write spoils what is kept":    {func(d *drive) { reads(0)(d); d.write(far+mib, far+2*mib); synctest.Wait(); reads(0)(d) }, 2, 3},
		"writes in a row seek once":      {func(d *drive) { d.write(far, far+mib); d.write(far+mib, far+2*mib) }, 1, 2},
		"a flush misses the next sector": {func(d *drive) { d.write(far, far+mib); d.flush(); d.write(far+mib, far+2*mib) }, 2, 2},
	} {
		usage, _ := onDrive(t, c.work)
		if want := time.Duration(c.seeks)*8*time.Millisecond + time.Duration(c.mib)*perMiB; usage.Seeks != c.seeks || !near(usage.Busy, want) {
			t.Errorf("%s: %d seeks in %v, want %d in %v", name, usage.Seeks, usage.Busy, c.seeks, want)
		}
	}
}

func TestAReaderWaitsForWhatItIsCharged(t *testing.T) {
	usage, waited := onDrive(t, func(d *drive) {
		for i := range int64(50) {
			d.read(far*(i+1), far*(i+1)+mib)
		}
	})
	if !near(waited, usage.Busy) || usage.ReadBytes != 50*mib {
		t.Errorf("waited %v for %d bytes that cost %v", waited, usage.ReadBytes, usage.Busy)
	}
}

func TestAWriterWaitsOnlyForAFullCacheOrAFlush(t *testing.T) {
	write := func(count int64, flush bool) time.Duration {
		usage, waited := onDrive(t, func(d *drive) {
			for i := range count {
				d.write(i*mib, (i+1)*mib)
			}
			if flush {
				d.flush()
			}
		})
		if usage.WriteBytes != count*mib || !near(usage.Busy, Transfer(count*mib)) {
			t.Errorf("%d MiB counted as %d bytes and %v", count, usage.WriteBytes, usage.Busy)
		}
		return waited
	}
	if waited := write(64, false); waited != 0 {
		t.Errorf("waited %v with room in the cache", waited)
	}
	if waited := write(100, false); waited < Transfer(34*mib) || waited > Transfer(36*mib) {
		t.Errorf("waited %v for room for 35 MiB", waited)
	}
	if waited := write(10, true); waited < Transfer(9*mib) {
		t.Errorf("a flush of 10 MiB took %v", waited)
	}
}

func TestTheNearestRequestGoesFirst(t *testing.T) {
	usage, _ := onDrive(t, func(d *drive) {
		d.write(far, far+mib)
		synctest.Wait()
		for _, at := range []int64{0, 3 * far, far + 2*mib, 2 * far, far + mib} {
			d.write(at, at+mib)
		}
	})
	var order []int64
	for _, e := range usage.Trace {
		order = append(order, e.Offset)
	}
	if want := []int64{far, far + mib, far + 2*mib, 2 * far, 3 * far, 0}; !slices.Equal(order, want) || usage.Seeks != 4 {
		t.Errorf("served %v with %d seeks, want %v with 4", order, usage.Seeks, want)
	}
}

func TestAStreamHoldsTheArmForALimitedTime(t *testing.T) {
	usage, _ := onDrive(t, func(d *drive) {
		for i := range int64(60) {
			d.write(far+i*mib, far+(i+1)*mib)
			if i == 0 {
				synctest.Wait()
				d.write(3*far, 3*far+mib)
			}
		}
	})
	other := usage.Trace[slices.IndexFunc(usage.Trace, func(e Event) bool { return e.Offset == 3*far })]
	if !other.Seek || other.Done < patience || other.Done > patience+SeekTime+Transfer(2*mib) {
		t.Errorf("the request beside the stream was served as %+v", other)
	}
}

func TestStoppingStrandsNoRequest(t *testing.T) {
	usage, _ := onDrive(t, func(d *drive) {
		var readers sync.WaitGroup
		for i := range int64(5) {
			readers.Go(func() { d.read(far*(i+1), far*(i+1)+mib) })
		}
		synctest.Wait()
		d.stop()
		readers.Wait()
		d.read(0, mib)
		d.write(0, mib)
		d.flush()
	})
	if usage.Seeks != 5 || usage.ReadBytes != 5*mib || usage.WriteBytes != 0 {
		t.Errorf("counted %+v, want only the five reads", usage)
	}
}
