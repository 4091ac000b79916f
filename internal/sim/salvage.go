package sim

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/tree"
)

// damageLastJournal flips bits in one commit on every disk, and may lose the index. The
// commit set only an attribute, so the bytes of all files must outlast it, later ones too.
func (s *story) damageLastJournal() {
	marker := s.randomBytes(32)
	// The old value that a snapshot needs is saved by this earlier commit.
	s.touch()
	witness := s.disks.members[0]
	before := s.logsOn(witness)
	s.putXattr(tree.Root, marker)
	s.sync()
	if s.keys != nil {
		marker = s.sealedMarker(before, s.logsOn(witness))
	}
	for range 1 + s.rng.IntN(3) {
		s.writeAt(s.createFresh(), 0, s.randomBytes(1+s.rng.IntN(maxFileBytes/2)))
		s.sync()
		if s.oneIn(2) {
			s.must("unmount", s.volume.Close())
			s.mount()
		}
	}
	s.beginOrdeal()
	s.unmountAnyway()
	s.ordeal.mayRefuse, s.ordeal.vague = true, true
	// The bits lie in the frame's payload, or before it. A single one can be searched for.
	shift, bits := pick(s, 0, 0, -20), pick(s, 1, 8)
	for _, path := range s.atHand() {
		for _, f := range s.world.Files(path) {
			if at := bytes.Index(s.world.ReadFile(path, f.Name), marker); at >= 0 && strings.HasPrefix(f.Name, journal.Dir+"/log") {
				s.hurt(path, fmt.Sprint(bits, " bits of ", f.Name, " are flipped at ", at+shift), s.scar)
				for i := range bits {
					s.world.FlipBit(path, f.Name, int64(at+shift+i)*8)
				}
			}
		}
	}
	if live, _ := s.stateDirs(); s.config.StateDir != "" && s.oneIn(2) {
		s.loseIndex(live)
	}
	s.checkExtract()
	s.step("mount", s.mountWhatIsAtHand)
	s.operate()
	s.calmStep("set the attribute again", func() {
		s.emptyLostAndFound()
		s.putXattr(tree.Root, marker[:8])
		s.sync()
		s.compare(s.volume, "the mount, but for one attribute,")
	})
	s.endOrdeal()
}

func (s *story) logsOn(path string) [2][]byte {
	return [2][]byte{s.world.ReadFile(path, journal.Dir+"/log.0"), s.world.ReadFile(path, journal.Dir+"/log.1")}
}

// sealedMarker returns some of the ciphertext of the first frame that two logs have gained.
func (s *story) sealedMarker(before, after [2][]byte) []byte {
	const magic, payloadAt, markerBytes = "MSRJ", 64 + 24, 32
	for i, log := range after {
		for at := 0; bytes.Contains(log[at:], []byte(magic)); at++ {
			at += bytes.Index(log[at:], []byte(magic))
			if frame := log[at:min(len(log), at+payloadAt+markerBytes)]; !bytes.Contains(before[i], frame) {
				return frame[payloadAt:]
			}
		}
	}
	s.violated("a commit has left no frame")
	return nil
}

// emptyLostAndFound deletes what a salvage kept in case its name was among the losses.
func (s *story) emptyLostAndFound() {
	const name = "lost+found"
	t := s.volume.Tree()
	dir, err := t.Lookup(tree.Root, name)
	if errors.Is(err, syscall.ENOENT) {
		return
	}
	s.must("looking for "+name, err)
	entries, err := t.ReadDir(dir.Ino, 0, 1000, false)
	s.must("listing "+name, err)
	for _, e := range entries[2:] {
		s.must("deleting "+e.Name, t.Unlink(dir.Ino, e.Name))
	}
	s.must("deleting "+name, t.Rmdir(tree.Root, name))
}
