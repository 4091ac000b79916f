package disk

import (
	"cmp"

	"golang.org/x/sys/unix"
)

func (d *directory) Probe() (p Probe, err error) {
	err = d.call("probe", ".", func() error {
		root, id, err := openRoot(d.path)
		if err != nil {
			return err
		}
		defer closeDescriptor(root)
		p, err = d.probe(root, id)
		return err
	})
	return p, err
}

func (d *directory) probe(root int, id identity) (p Probe, err error) {
	p.Same = id == d.id
	at := d.place
	if !p.Same {
		if at, err = locate(root, id); err != nil {
			return Probe{}, err
		}
	}
	p.MountPoint, p.Filesystem, p.Device, p.Host, p.Hardware = at.mountPoint, at.filesystem, at.device, at.host, at.hardware

	st, err := d.files.freed.statfs(root)
	if err != nil {
		return Probe{}, err
	}
	p.TotalBytes, p.FreeBytes = spaceOf(&st)
	p.ReadOnly = st.Flags&unix.ST_RDONLY != 0
	if err := at.vitals.check(p.TotalBytes); err != nil {
		return Probe{}, err
	}
	var ballast unix.Stat_t
	if uninterrupted(func() error { return unix.Fstatat(root, BallastFile, &ballast, unix.AT_SYMLINK_NOFOLLOW) }) == nil {
		const statBlockBytes = 512
		p.BallastBytes = ballast.Blocks * statBlockBytes
	}

	if p.Labels, err = readLabels(root); err != nil {
		return Probe{}, err
	}
	if p.Labels[0] == nil && p.Labels[1] == nil {
		p.Empty = true
		err = eachName(root, p.noteName)
	}
	return p, err
}

// assumedBytes is the size of a filesystem that gives none, as ramfs and some
// network mounts do. Writing finds the real limit.
const assumedBytes = 1 << 40

func spaceOf(st *unix.Statfs_t) (total, free int64) {
	if st.Blocks == 0 {
		return assumedBytes, assumedBytes
	}
	unit := cmp.Or(st.Frsize, st.Bsize)
	// New data needs a new file. Other kinds of filesystem may not count their inodes.
	if (st.Type == unix.EXT4_SUPER_MAGIC || st.Type == unix.TMPFS_MAGIC) && st.Files > 0 && st.Ffree == 0 {
		return int64(st.Blocks) * unit, 0
	}
	return int64(st.Blocks) * unit, int64(st.Bavail) * unit
}

// readLabels gives a copy that cannot be read as an empty one, provided that the
// other can be.
func readLabels(root int) (labels [2][]byte, err error) {
	for i, name := range LabelFiles {
		raw, readErr := readLabel(root, name)
		if isErrno(readErr, unix.ENOENT) {
			continue
		}
		if readErr != nil {
			raw, err = []byte{}, readErr
		}
		labels[i] = raw
	}
	if len(labels[0]) > 0 || len(labels[1]) > 0 {
		return labels, nil
	}
	return labels, err
}

func readLabel(root int, name string) ([]byte, error) {
	fd, err := openBeneath(root, name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer closeDescriptor(fd)
	for size := BlockBytes; ; size *= 4 {
		raw := make([]byte, size)
		if n, err := readFull(fd, raw, 0, 1); err != nil || n < size || size >= MaxLabelBytes {
			return raw[:n], err
		}
	}
}
