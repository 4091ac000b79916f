package disk

import (
	"fmt"
	"strings"
	"sync"

	"github.com/moby/sys/mountinfo"
)

// maxStragglers bounds the attempts that one hung mount can swallow. Each holds
// a thread, and a disk that is missing is tried again and again.
const maxStragglers = 8

var errStragglers = fmt.Errorf("%w: earlier calls to it are still stuck", ErrTimeout)

// site is a path on one particular mount, so that a new drive mounted in the
// place of a hung one starts with a clean record.
type site struct {
	path    string
	mountID int
}

// stragglers counts the directories that are still opening, or still closing.
var stragglers = struct {
	sync.Mutex
	at map[site]int
}{at: map[site]int{}}

// siteOf goes by the mount table alone, since a look at path itself could hang.
func siteOf(path string) site {
	s := site{path: path}
	mounts, _ := mountinfo.GetMounts(nil)
	longest := 0
	for _, m := range mounts {
		prefix := strings.TrimSuffix(m.Mountpoint, "/") + "/"
		if len(prefix) >= longest && strings.HasPrefix(path+"/", prefix) {
			longest, s.mountID = len(prefix), m.ID
		}
	}
	return s
}

// MountAt tells the mounts that come and go at a local path apart, and cannot hang.
func MountAt(path string) (id int) { return siteOf(path).mountID }

// admit is join, unless the site has its fill of stragglers.
func (s site) admit() error {
	stragglers.Lock()
	defer stragglers.Unlock()
	if stragglers.at[s] >= maxStragglers {
		return errStragglers
	}
	stragglers.at[s]++
	return nil
}

func (s site) join() {
	stragglers.Lock()
	defer stragglers.Unlock()
	stragglers.at[s]++
}

func (s site) leave() {
	stragglers.Lock()
	defer stragglers.Unlock()
	if stragglers.at[s]--; stragglers.at[s] == 0 {
		delete(stragglers.at, s)
	}
}

func (s site) hasStragglers() bool {
	stragglers.Lock()
	defer stragglers.Unlock()
	return stragglers.at[s] > 0
}
