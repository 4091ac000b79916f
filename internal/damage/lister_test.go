package damage

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	filesPerSegment = 50
	segmentTime     = time.Millisecond
)

// wreck is a volume whose suspects are wholly unreadable. Each takes segmentTime to look
// at, and shares one file with the next.
type wreck struct {
	*Lister
	scope        Scope
	failure      error
	looks, named atomic.Int64
}

func withWreck(t *testing.T, segments int, test func(*testing.T, *wreck)) {
	synctest.Test(t, func(t *testing.T) {
		w := &wreck{scope: Scope{Unreadable: func(*segment.Info) []segment.Range { return []segment.Range{{End: 1}} }}}
		for id := range segment.ID(segments) {
			w.scope.Suspects = append(w.scope.Suspects, &segment.Info{ID: id})
		}
		w.Lister = NewLister(Records{
			EachFlawedFile: func(func(metadata.Ino)) error { return nil },
			EachFileIn: func(id segment.ID, _ []segment.Range, fn func(metadata.Ino)) error {
				w.looks.Add(1)
				time.Sleep(segmentTime)
				for i := range metadata.Ino(filesPerSegment + 1) {
					fn(metadata.Ino(id)*filesPerSegment + i)
				}
				return w.failure
			},
			Paths: func(files []metadata.Ino, _ int) (paths []string, err error) {
				w.named.Add(int64(len(files)))
				for _, ino := range slices.Backward(files) {
					paths = append(paths, fmt.Sprintf("%08d", ino))
				}
				return paths, nil
			},
		})
		defer w.Close()
		test(t, w)
	})
}

func (w *wreck) files() int { return len(w.scope.Suspects)*filesPerSegment + 1 }

func (w *wreck) expect(t *testing.T, count int, counting bool) List {
	t.Helper()
	list := w.List(w.scope)
	if list.Count != count || list.Counting != counting || list.Err != nil || len(list.Paths) != min(count, MaxPaths) || !slices.IsSorted(list.Paths) {
		t.Fatalf("%d paths of %d files, counting %v, error %v; want %d, counting %v", len(list.Paths), list.Count, list.Counting, list.Err, count, counting)
	}
	return list
}

// finishSlowCount begins a count that outlasts the patience, and lets it end.
func (w *wreck) finishSlowCount() {
	w.List(w.scope)
	<-w.slow.done
}

func TestALittleDamageIsListedInFullAndAfreshEachTime(t *testing.T) {
	withWreck(t, 3, func(t *testing.T, w *wreck) {
		w.expect(t, w.files(), false)
		w.scope.Unreadable = func(*segment.Info) []segment.Range { return nil }
		w.expect(t, 0, false)
	})
}

func TestALittleDamageIsWaitedForOnABusyMachine(t *testing.T) {
	withWreck(t, 1, func(t *testing.T, w *wreck) {
		w.records.EachFlawedFile = func(func(metadata.Ino)) error {
			time.Sleep(2 * patience)
			return nil
		}
		w.expect(t, w.files(), false)
	})
}

func TestAGreatManyFilesAreCountedOnceAndNoStatusWaitsForThat(t *testing.T) {
	const segments = 20_000
	withWreck(t, segments, func(t *testing.T, w *wreck) {
		for range 3 {
			if list := w.List(w.scope); !list.Counting || list.Count == 0 || len(list.Paths) != firstPaths {
				t.Fatalf("so far there are %d paths of %d files, counting %v", len(list.Paths), list.Count, list.Counting)
			}
		}
		if looks := w.looks.Load(); looks > int64(patience/segmentTime)+1 {
			t.Fatalf("three calls waited for %d segments", looks)
		}
		time.Sleep(time.Hour)
		w.expect(t, w.files(), false)
		if w.looks.Load() != segments || w.named.Load() != firstPaths+MaxPaths {
			t.Fatalf("%d segments were looked at, and %d files named", w.looks.Load(), w.named.Load())
		}
	})
}

func TestASlowCountIsNotFinalOnceFilesChangeAndIsMadeAgainAfterARest(t *testing.T) {
	const segments = 2000
	withWreck(t, segments, func(t *testing.T, w *wreck) {
		w.finishSlowCount()
		w.scope.Records++
		if w.expect(t, w.files(), true); w.looks.Load() != segments {
			t.Fatal("the count was made again with no rest")
		}
		time.Sleep(restFactor * segments * segmentTime)
		w.expect(t, w.files(), true)
		<-w.slow.done
		w.expect(t, w.files(), false)
	})
}

func TestASlowCountIsDroppedWhenTheDamageIsOther(t *testing.T) {
	withWreck(t, 2000, func(t *testing.T, w *wreck) {
		w.List(w.scope)
		w.scope.Suspects = w.scope.Suspects[:2]
		w.expect(t, w.files(), false)
		synctest.Wait()
		looks := w.looks.Load()
		if time.Sleep(time.Hour); w.looks.Load() != looks {
			t.Fatal("the first count went on")
		}
	})
}

func TestListAllWaitsForTheEnd(t *testing.T) {
	withWreck(t, 2000, func(t *testing.T, w *wreck) {
		if list := w.ListAll(w.scope); list.Counting || list.Count != w.files() {
			t.Fatalf("%d files, counting %v", list.Count, list.Counting)
		}
	})
}

func TestAFailureToReadTheRecordsIsReported(t *testing.T) {
	withWreck(t, 2, func(t *testing.T, w *wreck) {
		w.failure = syscall.EIO
		if list := w.List(w.scope); !errors.Is(list.Err, syscall.EIO) {
			t.Fatalf("the error is %v", list.Err)
		}
	})
}
