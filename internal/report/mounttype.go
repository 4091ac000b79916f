package report

// The names under which the kernel lists a volume's mount.
const (
	Subtype        = "msrfs"
	FilesystemType = "fuse." + Subtype
	// BlockType is that of a mount with the option syncfs.
	BlockType = "fuseblk." + Subtype
)
