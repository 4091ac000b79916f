package report

// Hardware tells a person which drive a disk is on. A field is empty where it is unknown,
// and is a list with commas where the filesystem rests on several drives.
type Hardware struct {
	// Device holds the filesystem, as /dev/sdb1 does. The kernel gives such names out again.
	Device string `json:"device"`
	// ByID is the whole drive's name in /dev/disk/by-id.
	ByID           string `json:"by_id"`
	Serial         string `json:"serial"`
	FilesystemUUID string `json:"filesystem_uuid"`
}
