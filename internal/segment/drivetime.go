package segment

import (
	"slices"

	"github.com/msrfs/msrfs/codec"
)

// seekBytes is what a 7200 rpm drive transfers in the time of a seek.
const seekBytes = 1_600_000

// DriveTime estimates how long the helpers of a rebuild are busy on spinning drives, in units
// of the time to transfer what is rebuilt. It is for the largest stripes. A run of sub-chunks
// that a helper skips costs it a seek, or their transfer if that is less.
func DriveTime(code *codec.Code) (float64, error) {
	// Plans of wide codes are slow to make, and their chunks are much alike.
	const mostPlans = 12
	code = code.InGrayOrder()
	n, alpha := code.Params().N, code.Alpha()
	subBytes := widestSubChunk(code, mostStripeBytes/int64(n))
	plans, bytes := min(n, mostPlans), int64(0)
	for i := range plans {
		plan, err := code.Plan(i*n/plans, slices.Repeat([]bool{true}, n), codec.LeastReads)
		if err != nil {
			return 0, err
		}
		for _, h := range plan.Helpers {
			skipped := runsOf(alpha, func(z int) bool { return !slices.ContainsFunc(h.Rows, func(row []byte) bool { return row[z] != 0 }) })
			// What is skipped at the end of one chunk joins what is at the start of the next.
			if last := len(skipped) - 1; last > 0 && skipped[0].First == 0 && skipped[last].First+skipped[last].Count == alpha {
				skipped[0].Count, skipped = skipped[0].Count+skipped[last].Count, skipped[:last]
			}
			bytes += int64(h.Reads()) * subBytes
			for _, run := range skipped {
				bytes += min(int64(run.Count)*subBytes, seekBytes)
			}
		}
	}
	return float64(bytes) / float64(int64(plans*alpha)*subBytes), nil
}
