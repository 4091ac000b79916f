package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	// The collector works harder once the heap has heapBytes. Large buffers add to that, as far
	// as they have more than includedBytes.
	heapBytes, includedBytes = 320 << 20, 160 << 20
	// With fewer, threads in short system calls leave none to answer the kernel.
	minProcs = 4
)

// ProfileVariable names a directory for the daemon's CPU and heap profiles.
const ProfileVariable = "MSRFS_PROFILE"

func tuneRuntime() {
	if os.Getenv("GOMEMLIMIT") == "" {
		most := max(heapBytes, buffer.Budget()*21/16)
		buffer.Watch(func(bytes int64) { debug.SetMemoryLimit(min(heapBytes+max(0, bytes-includedBytes), most)) })
	}
	if runtime.GOMAXPROCS(0) < minProcs {
		runtime.GOMAXPROCS(minProcs)
	}
}

// startProfile profiles until stop is called, if ProfileVariable asks for it.
func startProfile(stderr io.Writer) (stop func(), err error) {
	dir := os.Getenv(ProfileVariable)
	if dir == "" {
		return func() {}, nil
	}
	create := func(kind string) (*os.File, error) {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		return os.Create(filepath.Join(dir, fmt.Sprintf("%s-%d.prof", kind, os.Getpid())))
	}
	cpu, err := create("cpu")
	if err == nil {
		err = pprof.StartCPUProfile(cpu)
	}
	if err != nil {
		return nil, fmt.Errorf("profiling: %w; unset %s, or have it name a writable directory", err, ProfileVariable)
	}
	return func() {
		pprof.StopCPUProfile()
		heap, err := create("heap")
		if err == nil {
			err = errors.Join(pprof.WriteHeapProfile(heap), heap.Close())
		}
		if err := errors.Join(err, cpu.Close()); err != nil {
			fmt.Fprintf(stderr, "msrfs: writing the profiles: %v\n", err)
		}
	}, nil
}
