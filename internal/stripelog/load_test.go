package stripelog_test

import (
	"testing"

	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

const roomy = 64 << 20

func TestStripesAndTailsOutlastACrash(t *testing.T) {
	r := logtest.New(t, 4, 2, 2, roomy)
	r.Append("striped", 3*logtest.ShardBytes)
	r.Append("in the tail", 100)
	r.Check(r.Log.Sync())
	r.Abandon()
	r.Open()
	r.Verify()
}
