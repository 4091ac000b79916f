package damage

import (
	"maps"
	"math/bits"
	"slices"

	"github.com/msrfs/msrfs/metadata"
)

const wordBits = 64

// fileSet has a bit for each inode. They are numbered one after another, so ten million
// take a few megabytes.
type fileSet map[metadata.Ino]uint64

// add reports whether the file is new to the set.
func (s fileSet) add(ino metadata.Ino) bool {
	word, bit := s[ino/wordBits], uint64(1)<<(ino%wordBits)
	s[ino/wordBits] = word | bit
	return word&bit == 0
}

// lowest returns up to limit files, in order.
func (s fileSet) lowest(limit int) (files []metadata.Ino) {
	for _, i := range slices.Sorted(maps.Keys(s)) {
		for word := s[i]; word != 0 && len(files) < limit; word &= word - 1 {
			files = append(files, i*wordBits+metadata.Ino(bits.TrailingZeros64(word)))
		}
	}
	return files
}
