package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/spindle"
)

const (
	diskCount = 6
	// victim is the disk that gets lost. Under SnapRAID it holds data.
	victim = 3
)

// A device is a loop device over a sparse file.
type device struct {
	number int    // in the order of attaching
	node   string // under /dev
	bytes  int64
	dir    string // where its ext4 goes, for the systems that use one
}

// A bed is the devices, mounts and daemons of one job.
type bed struct {
	dir     string
	mount   string
	devices []device
	// kept says that the devices' files and the index stay when the bed is released.
	kept bool
	// These are atomic because release may run beside an abandoned step.
	daemon, sshd atomic.Pointer[daemon]
	// rack is nil unless the devices are modelled drives, which spindles then serves.
	rack     *spindle.Rack
	spindles atomic.Pointer[daemon]
	// beside is the bed of a second volume, which is released with this one.
	beside atomic.Pointer[bed]
}

func newBed(parent string) (*bed, error) {
	dir, err := os.MkdirTemp(parent, "bed")
	if err != nil {
		return nil, err
	}
	b := &bed{dir: dir, mount: filepath.Join(dir, "mount")}
	return b, os.Mkdir(b.mount, 0o755)
}

// attach makes devices of a size, which together will have needBytes written to them.
func (b *bed) attach(ctx context.Context, deviceBytes, needBytes int64) error {
	var space unix.Statfs_t
	if err := unix.Statfs(b.dir, &space); err != nil {
		return fmt.Errorf("free space of %s: %w", b.dir, err)
	}
	if int64(space.Bavail)*space.Bsize < needBytes {
		return fmt.Errorf("%s needs %d GiB free; choose another -dir or smaller sizes", b.dir, needBytes/gib+1)
	}
	for i := range diskCount {
		image := filepath.Join(b.dir, fmt.Sprint("disk", i, ".img"))
		err := withFile(image, os.O_WRONLY|os.O_CREATE, func(f *os.File) error { return f.Truncate(deviceBytes) })
		if err != nil {
			return err
		}
		if err := b.addDevice(ctx, image, deviceBytes); err != nil {
			return err
		}
	}
	return nil
}

func (b *bed) addDevice(ctx context.Context, image string, deviceBytes int64) error {
	// Cancelling losetup could leave a device attached whose name nobody knows.
	node, err := output(context.WithoutCancel(ctx), "losetup", "--find", "--show", "--direct-io=on", image)
	if err != nil {
		return err
	}
	d := device{number: len(b.devices), node: string(bytes.TrimSpace(node)), bytes: deviceBytes}
	d.dir = filepath.Join(b.dir, fmt.Sprint("disk", d.number))
	b.devices = append(b.devices, d)
	if direct, err := d.attribute("loop/dio"); err != nil || direct != "1" {
		return errors.Join(fmt.Errorf("%s does not allow direct I/O; choose another -dir", b.dir), err)
	}
	return nil
}

func (d device) attribute(name string) (string, error) {
	text, err := os.ReadFile(filepath.Join("/sys/block", filepath.Base(d.node), name))
	return strings.TrimSpace(string(text)), err
}

// makeExt4 leaves the kernel nothing to initialise during a measurement.
func (d device) makeExt4(ctx context.Context) error {
	if err := os.Mkdir(d.dir, 0o755); err != nil {
		return err
	}
	args, extended := []string{"-q", "-F", "-m", "0"}, "lazy_itable_init=0,lazy_journal_init=0"
	if d.modelled() {
		// Zeroing takes a request for each group. The drive holds zeros, and is mounted with noinit_itable.
		extended = "lazy_itable_init=1,lazy_journal_init=1"
	}
	if d.bytes > 16*gib {
		// Less metadata, all in one place, keeps the device's file quick to make and to delete.
		args = append(args, "-T", "largefile4", "-J", "size=128", "-O", "sparse_super2,^resize_inode")
		extended += ",packed_meta_blocks=1,num_backup_sb=0"
	}
	return run(ctx, "mkfs.ext4", append(args, "-E", extended, d.node)...)
}

func (b *bed) eachDevice(fn func(device) error) error {
	var group errgroup.Group
	for _, d := range b.devices {
		group.Go(func() error { return fn(d) })
	}
	return group.Wait()
}

func (b *bed) keyFile() string { return filepath.Join(b.dir, "key") }

func (b *bed) makeKey() error { return os.WriteFile(b.keyFile(), []byte(rand.Text()), 0o600) }

func (b *bed) dirs() []string {
	dirs := make([]string, len(b.devices))
	for i, d := range b.devices {
		dirs[i] = d.dir
	}
	return dirs
}

func (b *bed) mountDisks() error {
	return b.eachDevice(func(d device) error {
		options := ""
		if d.bytes >= driveBytes {
			options = "noinit_itable,no_prefetch_block_bitmaps" // or ext4 itself reads for minutes
		}
		return os.NewSyscallError("mount "+d.node, unix.Mount(d.node, d.dir, "ext4", unix.MS_NOATIME, options))
	})
}

func (b *bed) unmountDisks(ctx context.Context) error {
	return b.eachDevice(func(d device) error { return unmount(ctx, d.dir) })
}

// unmount retries, since the last close of a file can trail its process.
func unmount(ctx context.Context, dir string) error {
	return await(ctx, func() (bool, error) {
		err := unix.Unmount(dir, 0)
		if errors.Is(err, unix.EBUSY) {
			return false, nil
		}
		return true, os.NewSyscallError("unmount "+dir, err)
	})
}

// serve starts a FUSE daemon and returns once its mount answers.
func (b *bed) serve(ctx context.Context, cmd *exec.Cmd) (*daemon, error) {
	var bare unix.Stat_t
	if err := unix.Stat(b.mount, &bare); err != nil {
		return nil, os.NewSyscallError("stat "+b.mount, err)
	}
	d, err := startDaemon(cmd, filepath.Join(b.dir, "daemon.log"))
	if err != nil {
		return nil, err
	}
	b.daemon.Store(d)
	return d, d.awaitServing(ctx, func() bool {
		var now unix.Stat_t
		return unix.Stat(b.mount, &now) == nil && now.Dev != bare.Dev
	})
}

// traffic is what the kernel counted at the devices, in bytes.
type traffic struct {
	read, written int64 // by all of them
	victimWritten int64
	// requests counts reads and writes, and a flush is a write.
	requests int64
}

func (b *bed) traffic() (traffic, error) {
	const sectorBytes = 512
	var t traffic
	for i, d := range b.devices {
		var reads, read, writes, written, other int64
		stat, err := d.attribute("stat")
		if err == nil {
			_, err = fmt.Sscan(stat, &reads, &other, &read, &other, &writes, &other, &written)
		}
		if err != nil {
			return t, fmt.Errorf("counters of %s: %w", d.node, err)
		}
		t.read, t.written, t.requests = t.read+read*sectorBytes, t.written+written*sectorBytes, t.requests+reads+writes
		if i == victim {
			t.victimWritten = written * sectorBytes
		}
	}
	return t, nil
}

func mountsUnder(dir string) ([]string, error) {
	mounts, err := mountinfo.GetMounts(mountinfo.PrefixFilter(dir))
	if err != nil {
		return nil, fmt.Errorf("read the mount table: %w", err)
	}
	points := make([]string, len(mounts))
	for i, m := range mounts {
		points[i] = m.Mountpoint
	}
	return points, nil
}

// release undoes everything, whatever state a job ended in. Each part has its
// own time limit, so that one stuck mount does not keep the rest.
func (b *bed) release(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx)
	var errs []error
	if other := b.beside.Load(); other != nil {
		errs = append(errs, other.release(ctx))
	}
	try := func(fn func(context.Context) error) { errs = append(errs, within(ctx, 3*grace, fn)) }
	for _, d := range []*daemon{b.daemon.Load(), b.sshd.Load()} {
		if d != nil {
			try(d.kill)
		}
	}
	points, err := mountsUnder(b.dir)
	errs = append(errs, err)
	for _, point := range points {
		try(func(context.Context) error {
			return os.NewSyscallError("unmount "+point, unix.Unmount(point, unix.MNT_DETACH))
		})
	}
	for _, d := range b.devices {
		try(func(ctx context.Context) error { return run(ctx, "losetup", "--detach", d.node) })
	}
	if d := b.spindles.Load(); d != nil {
		try(d.kill)
	}
	if !b.kept {
		errs = append(errs, removeUnmounted(b.dir))
	}
	return errors.Join(errs...)
}
