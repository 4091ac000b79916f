package posix

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// setTimesBelow parts the times that an operation sets from those of the clock.
const setTimesBelow = 1e9

var xattrNames = []string{"user.a", "trusted.b"}

// side is one of the two trees that the model test compares, with its open files.
type side struct {
	root  string
	files [6]*os.File
}

func (s *side) fd(slot int) int { return int(s.files[slot].Fd()) } // -1 for an empty slot

func (s *side) close(slot int) (err error) {
	if s.files[slot] != nil {
		err, s.files[slot] = s.files[slot].Close(), nil
	}
	return err
}

func (s *side) closeAll() (err error) {
	for slot := range s.files {
		err = errors.Join(err, s.close(slot))
	}
	return err
}

// operation is one call, with enough arguments for any kind.
type operation struct {
	kind            string
	path, otherPath string
	slot, otherSlot int
	offset          int64
	otherOffset     int64
	length          int
	choice          int
}

// kinds lists each kind as often as it should be drawn.
var kinds = strings.Fields(`open open open open write write write write write read read read fsync
	truncate fallocate copy mapping mkdir mkdir rmdir unlink rename rename link symlink
	chmod chown utimes setxattr removexattr stat stat list`)

// Every path is one of the letters of bases, in one of dirs.
const bases = "abcfde"

var dirs = []string{"", "", "/d", "/e", "/d/d", "/d/e"}

func randomOperation(r *rand.Rand) operation {
	path := func() string {
		return dirs[r.IntN(len(dirs))] + "/" + string(bases[r.IntN(len(bases))])
	}
	scattered := func(bits int) int64 { return r.Int64N(1 << r.IntN(bits+1)) }
	slots := len(side{}.files)
	op := operation{
		kind: kinds[r.IntN(len(kinds))], path: path(), otherPath: path(), slot: r.IntN(slots), otherSlot: r.IntN(slots),
		offset: scattered(21), otherOffset: scattered(21), length: 1 + int(scattered(20)), choice: r.IntN(setTimesBelow),
	}
	if op.kind == "mkdir" {
		op.path = op.path[:len(op.path)-1] + pick(op.choice, "d", "e")
	}
	return op
}

func pick[T int | uint | uint32 | string](choice int, from ...T) T { return from[choice%len(from)] }

// data compresses wholly, in part or not at all.
func (op operation) data() []byte {
	p := rig.Bytes(uint64(op.choice), op.length)
	for i := range pick(op.choice, 0, len(p)/2, len(p)) {
		p[i] &= 3
	}
	return p
}

// on applies the operation, and returns its outcome as text.
func (op operation) on(s *side) string {
	result, err := op.onFile(s)
	if errors.Is(err, errOtherKind) {
		result, err = op.onPath(s.root+op.path, s.root+op.otherPath)
	}
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno.Error()
	}
	return fmt.Sprint(result, err)
}

var errOtherKind = errors.New("not an operation on an open file")

func (op operation) onFile(s *side) (result string, err error) {
	fd, n := s.fd(op.slot), 0
	switch op.kind {
	case "open":
		flags := pick(op.choice, os.O_RDWR, os.O_RDWR, os.O_RDWR, os.O_RDWR|os.O_TRUNC, os.O_RDWR|os.O_APPEND, os.O_WRONLY, os.O_WRONLY|os.O_EXCL, os.O_RDONLY)
		var f *os.File
		if f, err = os.OpenFile(s.root+op.path, flags|os.O_CREATE|unix.O_NOFOLLOW, 0o666); err == nil {
			err = s.close(op.slot)
			s.files[op.slot] = f
		}
	case "write":
		n, err = unix.Pwrite(fd, op.data(), op.offset)
	case "read":
		data := make([]byte, op.length)
		n, err = unix.Pread(fd, data, op.offset)
		result = fmt.Sprint(crc32.ChecksumIEEE(data[:max(n, 0)]))
	case "fsync":
		if err = unix.Fsync(fd); err == nil {
			err = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)
		}
	case "truncate":
		err = unix.Ftruncate(fd, op.offset)
	case "fallocate":
		mode := pick[uint32](op.choice, 0, unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE)
		if err = unix.Fallocate(fd, mode, op.offset, int64(op.length)); err == nil {
			err = touch(fd)
		}
	case "copy":
		n, err = op.copy(fd, s.fd(op.otherSlot))
	case "mapping":
		err = op.storeThroughMapping(fd)
	default:
		err = errOtherKind
	}
	return fmt.Sprint(result, " ", n), err
}

// touch follows the calls after which filesystems may differ on the file's time.
func touch(fd int) error { return unix.Futimes(fd, nil) }

func (op operation) copy(from, to int) (done int, err error) {
	for n := 1; n > 0 && done < op.length && err == nil; done += n {
		n, err = unix.CopyFileRange(from, &op.offset, to, &op.otherOffset, op.length-done, 0)
	}
	if err == nil {
		err = touch(to)
	}
	return done, err
}

func (op operation) storeThroughMapping(fd int) error {
	var s unix.Stat_t
	if err := unix.Fstat(fd, &s); err != nil || s.Size <= op.offset {
		return err
	}
	mapped, err := unix.Mmap(fd, 0, int(s.Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapped[op.offset:], op.data())
	return errors.Join(unix.Munmap(mapped), touch(fd))
}

func (op operation) onPath(path, other string) (result string, err error) {
	switch op.kind {
	case "mkdir":
		err = unix.Mkdir(path, 0o777)
	case "rmdir":
		err = unix.Rmdir(path)
	case "unlink":
		err = unix.Unlink(path)
	case "rename":
		err = unix.Renameat2(unix.AT_FDCWD, path, unix.AT_FDCWD, other, pick[uint](op.choice, 0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE))
	case "link":
		err = unix.Link(path, other)
	case "symlink":
		// No target leads out of the tree.
		err = unix.Symlink(pick(op.choice, "a", "d", "nowhere"), path)
	case "chmod":
		err = unix.Chmod(path, uint32(op.choice&0o7777))
	case "chown":
		err = unix.Lchown(path, pick(op.choice, 0, alice, -1), pick(op.choice/3, 0, bob))
	case "utimes":
		at := unix.Timespec{Sec: int64(op.choice), Nsec: op.offset}
		err = unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW)
	case "setxattr":
		err = unix.Lsetxattr(path, pick(op.choice, xattrNames...), rig.Bytes(uint64(op.choice), op.length%100), pick(op.slot, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE))
	case "removexattr":
		err = unix.Lremovexattr(path, pick(op.choice, xattrNames...))
	case "stat":
		return describe(path)
	case "list":
		entries, err := os.ReadDir(path)
		return fmt.Sprint(entries), err
	}
	return "", err
}
