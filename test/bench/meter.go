package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/bench/spindle"
)

const (
	driveBytes = 4096 * gib
	// spindleVerb makes this program the server of a rack, on its standard input.
	spindleVerb = "spindle"
)

// What a step on modelled drives measures. The first group is of the busiest drive.
const (
	busySeconds quantity = "busy_seconds"
	overLimit   quantity = "over_limit"
	seeks       quantity = "seeks"
	readMiB     quantity = "read_mib"
	overBusy    quantity = "elapsed_over_busy"

	limitSeconds     quantity = "limit_seconds"
	daemonCPUSeconds quantity = "daemon_cpu_seconds"
	modelCPUSeconds  quantity = "model_cpu_seconds"
	// helperTime is in units of the time to transfer what was rebuilt.
	helperTime    quantity = "helper_time"
	movedPerFreed quantity = "moved_per_freed"
	freedShare    quantity = "freed_share"
)

// attachModelled makes devices that answer like spinning drives.
func (b *bed) attachModelled(ctx context.Context, count int) error {
	dir := filepath.Join(b.dir, "rack")
	self, err := os.Executable()
	if err := errors.Join(err, os.Mkdir(dir, 0o755)); err != nil {
		return err
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	near, far := os.NewFile(uintptr(ends[0]), "rack"), os.NewFile(uintptr(ends[1]), "bench")
	// The server outlives this call's context; the bed ends it.
	cmd := exec.CommandContext(context.WithoutCancel(ctx), self, spindleVerb)
	cmd.Stdin, cmd.Env = far, append(os.Environ(), "GOMEMLIMIT=off") // a limit is meant for msrfs
	server, err := startDaemon(cmd, dir+".log")
	b.spindles.Store(server)
	if err := errors.Join(err, far.Close()); err != nil {
		return errors.Join(err, near.Close())
	}
	b.rack, err = spindle.Mount(near, spindle.Shape{Dir: dir, Drives: count, DriveBytes: driveBytes})
	for i := 0; i < count && err == nil; i++ {
		err = b.addDevice(ctx, filepath.Join(dir, strconv.Itoa(i)), driveBytes)
	}
	return err
}

func (d device) modelled() bool { return d.bytes == driveBytes }

// An effort is what some work took of each drive, by the device's number.
type effort struct {
	drives  []spindle.Usage
	elapsed time.Duration
	// The CPU times tell a lack of cores from drives that were left idle.
	daemonCPU, modelCPU time.Duration
}

// meter runs work that will write about so many bytes. The drives take their time
// only if the row is to be reported.
func (s *session) meter(r row, writeBytes int64, work func() error) (e effort, err error) {
	if !slices.Contains(s.rows, r) {
		return effort{drives: make([]spindle.Usage, len(s.bed.devices))}, work()
	}
	noise()
	// What mounting left in the page cache is not part of the work.
	if err := s.bed.eachDevice(func(d device) error { return syncFilesystem(d.dir) }); err != nil {
		return e, err
	}
	if err := s.bed.rack.Begin(spindle.Plan{WriteBytes: writeBytes, Trace: s.kit.drives.trace != ""}); err != nil {
		return e, err
	}
	daemonBefore, modelBefore, beforeErr := s.cpuTimes()
	start := time.Now()
	workErr := work()
	e.elapsed = time.Since(start)
	daemonAfter, modelAfter, afterErr := s.cpuTimes()
	e.daemonCPU, e.modelCPU = daemonAfter-daemonBefore, modelAfter-modelBefore
	e.drives, err = s.bed.rack.End()
	if err := errors.Join(workErr, err, beforeErr, afterErr); err != nil {
		return e, err
	}
	s.busiest[r] = e.busiest()
	return e, s.saveTrace(r, e)
}

func (s *session) cpuTimes() (daemon, model time.Duration, err error) {
	if model, err = cpuTime(s.bed.spindles.Load().cmd.Process.Pid); err == nil && s.pid != 0 {
		daemon, err = cpuTime(s.pid)
	}
	return daemon, model, err
}

func (e effort) busiest() (number int) {
	for i, u := range e.drives {
		if u.Busy > e.drives[number].Busy {
			number = i
		}
	}
	return number
}

func (e effort) total() (sum spindle.Usage) {
	for _, u := range e.drives {
		sum.Busy += u.Busy
		sum.ReadBytes += u.ReadBytes
		sum.WriteBytes += u.WriteBytes
	}
	return sum
}

// against holds the busiest drive against the time to transfer leastBytes.
func (e effort) against(leastBytes int64) readings {
	u, limit := e.drives[e.busiest()], spindle.Transfer(leastBytes).Seconds()
	got := readings{
		seconds: e.elapsed.Seconds(), busySeconds: u.Busy.Seconds(), seeks: float64(u.Seeks),
		readMiB: float64(u.ReadBytes) / mib, writtenMiB: float64(u.WriteBytes) / mib,
		daemonCPUSeconds: e.daemonCPU.Seconds(), modelCPUSeconds: e.modelCPU.Seconds(),
	}
	if limit > 0 {
		got[limitSeconds], got[overLimit] = limit, u.Busy.Seconds()/limit
	}
	if u.Busy > 0 {
		got[overBusy] = e.elapsed.Seconds() / u.Busy.Seconds()
	}
	return got
}

const traceHead = "system\trow\tdrive\tarrived_ms\tdone_ms\tkind\toffset\tlength\tseek\n"

// saveTrace appends the requests of all drives, in the order in which they ended.
func (s *session) saveTrace(r row, e effort) error {
	if s.kit.drives.trace == "" {
		return nil
	}
	type entry struct {
		drive int
		spindle.Event
	}
	var all []entry
	for drive, u := range e.drives {
		for _, event := range u.Trace {
			all = append(all, entry{drive, event})
		}
	}
	slices.SortStableFunc(all, func(a, b entry) int { return cmp.Compare(a.Done, b.Done) })
	var text bytes.Buffer
	for _, x := range all {
		fmt.Fprintf(&text, "%s\t%s\t%d\t%.2f\t%.2f\t%s\t%d\t%d\t%t\n", s.system.name, r, x.drive,
			x.Arrived.Seconds()*1000, x.Done.Seconds()*1000, x.Kind, x.Offset, x.Length, x.Seek)
	}
	return withFile(s.kit.drives.trace, os.O_WRONLY|os.O_APPEND, func(f *os.File) error {
		_, err := text.WriteTo(f)
		return err
	})
}
