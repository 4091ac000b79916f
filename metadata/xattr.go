package metadata

import (
	"bytes"

	"github.com/msrfs/msrfs/internal/fields"
)

func xattrKey(ino Ino, name string) []byte {
	return append(fileKey(fields.Xattr, ino), name...)
}

// Xattr returns a copy of an extended attribute, if the inode has it.
func (tx *Tx) Xattr(in *Inode, name string) ([]byte, bool, error) {
	if in.XattrListBytes == 0 {
		return nil, false, nil
	}
	value, ok, err := tx.get(xattrKey(in.Ino, name))
	return bytes.Clone(value), ok, err
}

// XattrNames lists an inode's extended attributes.
func (tx *Tx) XattrNames(in *Inode) ([]string, error) {
	if in.XattrListBytes == 0 {
		return nil, nil
	}
	var names []string
	err := tx.scan(fileKey(fields.Xattr, in.Ino), nil, func(key, _ []byte) (bool, error) {
		names = append(names, string(key[fields.FileKeyBytes:]))
		return true, nil
	})
	return names, err
}

// SetXattr stores a copy of an extended attribute, and reports whether it
// replaced one.
func (tx *Tx) SetXattr(in *Inode, name string, value []byte) (existed bool, err error) {
	if existed, err = tx.RemoveXattr(in, name); err != nil {
		return false, err
	}
	tx.put(xattrKey(in.Ino, name), append([]byte{}, value...))
	in.XattrListBytes += int64(len(name)) + 1
	in.XattrValueBytes += int64(len(value))
	return existed, nil
}

// RemoveXattr removes an extended attribute, and reports whether it existed.
func (tx *Tx) RemoveXattr(in *Inode, name string) (existed bool, err error) {
	old, ok, err := tx.Xattr(in, name)
	if !ok || err != nil {
		return false, err
	}
	tx.delete(xattrKey(in.Ino, name))
	in.XattrListBytes -= int64(len(name)) + 1
	in.XattrValueBytes -= int64(len(old))
	return true, nil
}
