package recovery

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

// In this file a set of disks is the digits of their paths: "45" is /mnt/d4 and /mnt/d5.

// drive mounts a small drive of its own at one of the page's paths.
func (r *reader) drive(path, size string) {
	r.t.Helper()
	r.shell("mkdir -p " + path + " && mount -t tmpfs -o size=" + size + " drive " + path)
}

func (r *reader) drives(size string) {
	r.t.Helper()
	for _, n := range "123456" {
		r.drive("/mnt/d"+string(n), size)
	}
}

func (r *reader) untilDisk(path string, states ...report.DiskState) {
	r.t.Helper()
	r.UntilDisk(r.at(path), states...)
}

func (r *reader) hide(disks string) {
	r.t.Helper()
	r.shell("for d in /mnt/d[" + disks + "]; do mv $d $d.away; done")
}

func (r *reader) show(disks string) {
	r.t.Helper()
	r.shell("for d in /mnt/d[" + disks + "].away; do mv $d ${d%.away}; done")
}

// lose is hide under a mounted volume, which must notice.
func (r *reader) lose(disks string) {
	r.t.Helper()
	r.hide(disks)
	for _, n := range disks {
		r.untilDisk("/mnt/d"+string(n), report.DiskMissing)
	}
}

// spoil changes a few bytes of the largest shard on each of the disks.
func (r *reader) spoil(disks string, offset int64) {
	r.t.Helper()
	for _, n := range disks {
		shards, err := filepath.Glob(r.at("/mnt/d" + string(n) + "/shards/*"))
		rig.Check(r.t, err)
		largest, most := "", int64(0)
		for _, shard := range shards {
			info, err := os.Stat(shard)
			if rig.Check(r.t, err); info.Size() > most {
				largest, most = shard, info.Size()
			}
		}
		f, err := os.OpenFile(largest, os.O_WRONLY, 0)
		rig.Check(r.t, err)
		_, err = f.WriteAt([]byte("spoilt"), offset)
		rig.Check(r.t, errors.Join(err, f.Close()))
	}
}

func (r *reader) kill() {
	r.t.Helper()
	rig.Check(r.t, syscall.Kill(r.Status().PID, syscall.SIGKILL))
	rig.Eventually(r.t, "the mount is dead", func() bool {
		var fs syscall.Statfs_t
		return errors.Is(syscall.Statfs(r.Mnt, &fs), syscall.ENOTCONN)
	})
}
