package posix

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

func TestContents(t *testing.T) {
	inBothModes(t, cases{
		"AppendsDoNotOverlap":      appendsDoNotOverlap,
		"SharedMappingsAreStored":  sharedMappingsAreStored,
		"DirectAndCachedIOAgree":   directAndCachedIOAgree,
		"ReadersSeeAWritersBytes":  readersSeeAWritersBytes,
		"HolesAreFoundWhileOpen":   holesAreFoundWhileOpen,
		"FallocateSizesAndPunches": fallocateSizesAndPunches,
		"AWriteSetsTheTime":        aWriteSetsTheTime,
		"LocksExclude":             locksExclude,
	}.run)
}

func appendsDoNotOverlap(t *testing.T, dir string) {
	const writers, records, recordBytes = 4, 100, 1000
	var group errgroup.Group
	for id := range byte(writers) {
		f := open(t, dir+"/log", os.O_WRONLY|os.O_CREATE|os.O_APPEND)
		group.Go(func() (err error) {
			for i := 0; i < records && err == nil; i++ {
				_, err = f.Write(bytes.Repeat([]byte{id}, recordBytes))
			}
			return errors.Join(err, f.Close())
		})
	}
	rig.Check(t, group.Wait())
	rig.DropCache(t, dir)
	log, err := os.ReadFile(dir + "/log")
	rig.Check(t, err)
	want(t, "size", len(log), writers*records*recordBytes)
	for record := range slices.Chunk(log, recordBytes) {
		want(t, "bytes of one writer in a record", bytes.Count(record, record[:1]), recordBytes)
	}
}

func mapShared(t *testing.T, f *os.File, size int) []byte {
	t.Helper()
	rig.Check(t, f.Truncate(int64(size)))
	mapped, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	rig.Check(t, err)
	t.Cleanup(func() { _ = unix.Munmap(mapped) })
	return mapped
}

func sharedMappingsAreStored(t *testing.T, dir string) {
	f, data := create(t, dir+"/file"), rig.Bytes(1, 2*rig.MiB+100)
	mapped := mapShared(t, f, len(data))
	copy(mapped, data)
	copy(data[5000:], "written")
	writeAt(t, open(t, f.Name(), os.O_WRONLY), []byte("written"), 5000)
	want(t, "the mapping shows a write", bytes.Equal(mapped, data), true)
	rig.Check(t, errors.Join(f.Close(), unix.Munmap(mapped)))
	wantContent(t, f.Name(), data)
}

func directAndCachedIOAgree(t *testing.T, dir string) {
	data := rig.Bytes(1, 3*rig.MiB)
	cached := create(t, dir+"/file")
	writeAt(t, cached, data, 0)
	direct := open(t, cached.Name(), os.O_RDWR|unix.O_DIRECT|unix.O_DSYNC)
	got := make([]byte, len(data))
	_, err := io.ReadFull(direct, got)
	rig.Check(t, err)
	want(t, "a direct read sees dirty pages", bytes.Equal(got, data), true)
	writeAt(t, direct, rig.Bytes(2, 2*rig.MiB), 4096)
	copy(data[4096:], rig.Bytes(2, 2*rig.MiB))
	wantContent(t, cached.Name(), data)
}

func readersSeeAWritersBytes(t *testing.T, dir string) {
	data := rig.Bytes(1, 400*rig.KiB)
	writer := open(t, dir+"/log", os.O_WRONLY|os.O_CREATE)
	reader := open(t, writer.Name(), os.O_RDONLY)
	var group errgroup.Group
	group.Go(func() (err error) {
		for piece := range slices.Chunk(data, 700) {
			if _, err = writer.Write(piece); err != nil {
				break
			}
		}
		return err
	})
	done := make(chan error, 1)
	go func() { done <- group.Wait() }()
	var got bytes.Buffer
	for last := false; !last; {
		last = len(done) > 0
		_, err := got.ReadFrom(reader)
		rig.Check(t, err)
	}
	rig.Check(t, <-done)
	want(t, "what a follower read is what was written", bytes.Equal(got.Bytes(), data), true)
}

func seek(t *testing.T, f *os.File, offset int64, whence int) int64 {
	t.Helper()
	found, err := f.Seek(offset, whence)
	rig.Check(t, err)
	return found
}

func holesAreFoundWhileOpen(t *testing.T, dir string) {
	const start, length = 1 << 40, 64 * rig.KiB
	f := create(t, dir+"/sparse")
	writeAt(t, f, rig.Bytes(1, length), start)
	rig.Check(t, f.Truncate(2*start))
	want(t, "the first data", seek(t, f, 0, unix.SEEK_DATA), start)
	want(t, "the hole after it", seek(t, f, start, unix.SEEK_HOLE), start+length)
	_, err := f.Seek(start+length, unix.SEEK_DATA)
	wantErrno(t, "data after the last", err, unix.ENXIO)
	rig.Check(t, f.Close())
	want(t, "blocks", stat(t, f.Name()).Blocks, length/512)
}

func fallocateSizesAndPunches(t *testing.T, dir string) {
	f, data := create(t, dir+"/file"), rig.Bytes(1, rig.MiB)
	fd := int(f.Fd())
	writeAt(t, f, data, 0)
	rig.Check(t, unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 64*rig.KiB, 512*rig.KiB))
	want(t, "the hole", seek(t, f, 0, unix.SEEK_HOLE), 64*rig.KiB)
	want(t, "blocks", stat(t, f.Name()).Blocks, 1024)
	rig.Check(t, errors.Join(unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 10, 20), unix.Fallocate(fd, 0, rig.MiB, 100)))
	clear(data[10:30])
	clear(data[64*rig.KiB : 576*rig.KiB])
	wantContent(t, f.Name(), append(data, make([]byte, 100)...))
	wantErrno(t, "more than the volume holds", unix.Fallocate(fd, 0, 0, 1<<60), unix.ENOSPC)
	wantErrno(t, "collapsing", unix.Fallocate(fd, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 4096), unix.EOPNOTSUPP)
}

func aWriteSetsTheTime(t *testing.T, dir string) {
	f := open(t, dir+"/file", os.O_WRONLY|os.O_CREATE)
	created := stat(t, f.Name()).Mtim
	rig.Check(t, unix.UtimesNano(f.Name(), []unix.Timespec{{Sec: 1}, {Sec: 1}}))
	writeAt(t, f, []byte("text"), 0)
	written := stat(t, f.Name()).Mtim
	want(t, "the write is no older than the file", written.Nano() >= created.Nano(), true)
	rig.Check(t, f.Close())
	want(t, "the time after close", stat(t, f.Name()).Mtim, written)
}

func locksExclude(t *testing.T, dir string) {
	first := create(t, dir+"/file")
	second := open(t, first.Name(), os.O_RDWR)
	lock := func(f *os.File, command int, start int64) error {
		return unix.FcntlFlock(f.Fd(), command, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	rig.Check(t, errors.Join(unix.Flock(int(first.Fd()), unix.LOCK_EX), lock(first, unix.F_SETLK, 0)))
	wantErrno(t, "a second flock", unix.Flock(int(second.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	wantErrno(t, "an overlapping range", lock(second, unix.F_OFD_SETLK, 5), unix.EAGAIN)
	rig.Check(t, lock(second, unix.F_OFD_SETLK, 10))
}

func TestAStreamSeesChangesToWhatWasFetchedAheadOfIt(t *testing.T) {
	const size, head, step = 48 * rig.MiB, 8 * rig.MiB, 256 * rig.KiB
	v := rig.Mounted(t, 6)
	data := rig.Bytes(1, size)
	put(t, v.Path("file"), data)
	v.Unmount()
	v.Mount()
	stream, f := open(t, v.Path("file"), os.O_RDONLY|unix.O_DIRECT), open(t, v.Path("file"), os.O_RDWR)
	follow := func(from, to int) {
		got := make([]byte, step)
		for at := from; at < to; at += step {
			n, err := stream.Read(got)
			rig.Check(t, err)
			want(t, "the bytes at "+strconv.Itoa(at)+" are the latest", bytes.Equal(got[:n], data[at:min(at+step, to)]), true)
		}
	}
	follow(0, head)

	writeAt(t, f, []byte("written"), 9*rig.MiB+5)
	copy(data[9*rig.MiB+5:], "written")
	for _, hole := range []int64{10 * rig.MiB, 11*rig.MiB + 8192, 12*rig.MiB - 4096} {
		rig.Check(t, unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, hole, 4096))
		clear(data[hole:][:4096])
	}
	const source, target = 20 * rig.MiB, 13*rig.MiB + 4096
	n, err := unix.CopyFileRange(int(f.Fd()), new(int64(source)), int(f.Fd()), new(int64(target)), rig.MiB, 0)
	rig.Check(t, err)
	copy(data[target:], data[source:][:n])
	data = data[:24*rig.MiB+100]
	rig.Check(t, f.Truncate(int64(len(data))))

	follow(head, len(data))
	wantContent(t, f.Name(), data)
}

func TestCopiesShareTheirData(t *testing.T) {
	const size, copies = 8 * rig.MiB, 10
	v := rig.Mounted(t, 6)
	data := rig.Bytes(1, size)
	put(t, v.Path("0"), data)
	stored := func() (total int64) {
		v.Wait()
		for _, d := range v.Status().Disks {
			total += d.ShardBytes
		}
		return total
	}
	before := stored()
	for i := range copies {
		from, to := open(t, v.Path(strconv.Itoa(i)), os.O_RDONLY), create(t, v.Path(strconv.Itoa(i+1)))
		n, err := unix.CopyFileRange(int(from.Fd()), nil, int(to.Fd()), nil, 1<<40, 0)
		rig.Check(t, errors.Join(err, from.Close(), to.Close()))
		want(t, "bytes copied", n, size)
	}
	want(t, "bytes in shards after copying", stored(), before)
	writeAt(t, open(t, v.Path("1"), os.O_WRONLY), []byte("changed"), 100)
	rig.Check(t, os.Remove(v.Path("0")))
	wantContent(t, v.Path(strconv.Itoa(copies)), data)
}
