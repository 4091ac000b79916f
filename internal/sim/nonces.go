package sim

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

// nonces remembers each one that a story's mounts have sealed under, and with which key. A seal counts
// whether or not it reached a disk. It is safe for concurrent use.
type nonces struct {
	mu   sync.Mutex
	seen map[sealing]bool
	// repeated describes the first that was seen twice.
	repeated string
}

type sealing struct {
	key   [sha256.Size]byte
	nonce string
}

func (n *nonces) see(key [sha256.Size]byte, nonce []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.seen == nil {
		n.seen = map[sealing]bool{}
	}
	use := sealing{key, string(nonce)}
	if n.seen[use] && n.repeated == "" {
		n.repeated = fmt.Sprintf("the nonce %x was used twice with the key %x", nonce, key[:4])
	}
	n.seen[use] = true
}

func (n *nonces) count() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.seen)
}

func (s *story) checkNonces() {
	s.nonces.mu.Lock()
	repeated := s.nonces.repeated
	s.nonces.mu.Unlock()
	if repeated != "" {
		s.violated("%s", repeated)
	}
}

// writeToATwin copies all the disks while a segment is open, and then writes to both the copies and
// the originals. The two give out the same ids, and each could go on from the same offset.
func (s *story) writeToATwin() {
	ino := s.createFresh()
	s.writeAt(ino, 0, s.someContent(maxFileBytes/2))
	s.sync()
	twinOf := func(path string) string { return "twin of " + path }
	options := s.options
	options.Disks, options.StateDir, options.Notify = slices.Clone(s.disks.members), nil, nil
	options.Open = func(path string, create bool) (disk.Backend, error) { return s.world.Open(twinOf(path), create) }
	for _, path := range options.Disks {
		s.world.Copy(path, twinOf(path))
		defer s.world.Unplug(twinOf(path))
	}
	s.trace.add("a twin is mounted from copies of the disks")
	twin, err := volume.Open(options)
	s.must("mounting the twin", err)
	defer func() { _ = twin.Close() }()
	s.compare(twin, "the twin")
	attr, err := twin.Tree().Create(tree.Root, "twin", tree.Node{Mode: syscall.S_IFREG})
	s.must("creating a file on the twin", err)
	_, err = twin.Tree().Write(attr.Ino, s.someContent(maxFileBytes), 0, 0)
	s.must("writing to the twin", err)
	s.must("unmounting the twin", twin.Close())
	s.counts.Twins++
	s.writeAt(ino, 0, s.someContent(maxFileBytes))
	s.sync()
}
