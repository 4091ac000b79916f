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
	s.sync()
	s.putXattr(tree.Root, marker)
	s.sync()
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
