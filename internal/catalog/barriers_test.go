package catalog_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

// meanwhile starts a call, and returns whether it has ended once all else stands still.
func meanwhile(call func()) (ended func() bool) {
	var done atomic.Bool
	go func() {
		call()
		done.Store(true)
	}()
	synctest.Wait()
	return func() bool {
		synctest.Wait()
		return done.Load()
	}
}

func TestABarrierWaitsForEveryEarlierReadAndNoLaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := makeUp(t, 2).open()
		early := c.BeginRead()
		first := meanwhile(func() { c.Forget(1) })
		second := meanwhile(func() { c.ForgetTail(c.Info(2)) })
		late := c.BeginRead()
		defer late.End()
		if first() || second() || c.Info(1) == nil {
			t.Errorf("with a read under way, the barriers were passed: %v, %v", first(), second())
		}
		if early.End(); !first() || !second() || c.Info(1) != nil {
			t.Errorf("with only a later read under way, the barriers were passed: %v, %v", first(), second())
		}
	})
}

func TestEndingAppendsWaitsForThoseNotRecordedEvenOnceTheWriterIsGone(t *testing.T) {
	for _, finished := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r := logtest.New(t, 4, 2, 2, roomy)
			first, err := r.Log.Append([]byte("first"), stripelog.Source{})
			r.Check(err)
			second, err := r.Log.Append([]byte("second"), stripelog.Source{})
			r.Check(err)
			if finished {
				r.Check(r.Log.Flush())
			}
			id := first.Spans[0].Segment
			ended := meanwhile(func() { r.Catalog.EndAppends(id) })
			if r.Append("later", 10); r.Span("later").Segment == id {
				t.Error("the segment still takes appends")
			}
			if first.Release(); ended() {
				t.Error("an append that is not recorded was not waited for")
			}
			if second.Release(); !ended() {
				t.Error("the wait goes on with every append recorded")
			}
		})
	}
}
