package report

// The names under which the kernel lists a volume's mount.
const (
	Subtype        = "msrfs"
	FilesystemType = "fuse." + Subtype
	// BlockType is that of a mount with the option syncfs.
	BlockType = "fuseblk." + Subtype
)

// A mount's token leads clients to its daemon. The mount table shows no option of a FUSE
// filesystem's own, and the source should stay the same from mount to mount. So the token
// goes in the limit on the size of a read, which from LeastToken up limits nothing.
const (
	TokenOption = "max_read"
	LeastToken  = 1 << 30
)
