package parallel

import (
	"slices"
	"sync"
	"testing"
)

func TestAllCallsAreUnderWayAtOnceAndKeepTheirOrder(t *testing.T) {
	for _, items := range [][]int{{}, {1}, {1, 2, 3, 4}} {
		var started sync.WaitGroup
		started.Add(len(items))
		got := Map(items, func(item int) int {
			started.Done()
			started.Wait()
			return item
		})
		if !slices.Equal(got, items) {
			t.Errorf("%v gave %v", items, got)
		}
	}
}
