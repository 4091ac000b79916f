package disk

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// namedOccupants is the most names that a refusal lists.
const namedOccupants = 3

// desktopNames matches what Linux desktops, Windows, macOS and NAS systems leave on any drive
// that they see.
var desktopNames = regexp.MustCompile(`(?i)^(\._)?(` +
	`\.Trash(-[0-9]+)?|\.directory|` +
	`System Volume Information|\$RECYCLE\.BIN|RECYCLER|desktop\.ini|Thumbs\.db|` +
	`\.DS_Store|\.Trashes|\.fseventsd|\.Spotlight-V100|\.TemporaryItems|\.DocumentRevisions-V100|\.VolumeIcon\.icns|\.apdisk|` +
	`\.metadata_never_index|\.com\.apple\.timemachine\.(donotpresent|supported)|@eaDir)$`)

// Ignorable reports whether a directory that holds this name still counts as empty. Of these
// names only the label's is msrfs's own. It never reads or deletes the others.
func Ignorable(name string) bool {
	return name == "lost+found" || name == newLabelFile || desktopNames.MatchString(name)
}

// noteName takes a name from a directory with no label, and reports whether more are of use.
func (p *Probe) noteName(name string) (more bool) {
	if !Ignorable(name) {
		p.Empty, p.Occupants = false, append(p.Occupants, name)
	}
	return len(p.Occupants) <= namedOccupants
}

// NotEmpty completes a sentence about a directory that is not Empty, with what is in the way.
func (p Probe) NotEmpty() string {
	names := slices.Clone(p.Occupants[:min(len(p.Occupants), namedOccupants)])
	for i, raw := range p.Labels {
		if raw != nil {
			names = append(names, LabelFiles[i])
		}
	}
	if len(names) == 0 {
		return "is not empty" // the far end of a remote disk may be an earlier release
	}
	slices.Sort(names)
	for i, name := range names {
		names[i] = strconv.Quote(name)
	}
	if len(p.Occupants) > namedOccupants {
		names = append(names, "and more")
	}
	return "is not empty: it holds " + strings.Join(names, ", ")
}
