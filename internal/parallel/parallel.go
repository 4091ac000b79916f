// Package parallel makes one call for each of a few things at once, such as the disks of
// a stripe. It sets no bound on the goroutines, so the caller's list must have one.
package parallel

import "sync"

// Times calls fn for 0 to n−1 at once, and waits. The first call is made on the caller's
// goroutine, so a single one costs nothing.
func Times(n int, fn func(i int)) {
	var group sync.WaitGroup
	for i := 1; i < n; i++ {
		group.Go(func() { fn(i) })
	}
	if n > 0 {
		fn(0)
	}
	group.Wait()
}

// Each calls fn on all the items at once, and waits.
func Each[T any](items []T, fn func(T)) {
	Times(len(items), func(i int) { fn(items[i]) })
}

// Map is Each for a function with a result. The results are in the order of the items.
func Map[T, R any](items []T, fn func(T) R) []R {
	results := make([]R, len(items))
	Times(len(items), func(i int) { results[i] = fn(items[i]) })
	return results
}
