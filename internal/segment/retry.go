package segment

import "slices"

// retryBytes bounds the reading of one Retry. What it leaves out still counts as lost.
const retryBytes = 256 << 20

// Retry reads the lost ranges of these segments again, where there is a copy to help, and
// has Seen and Unreadable go by the outcome until the next call. It is for a mount that
// cannot heal them.
func (a *Array) Retry(segments []*Info) {
	stillLost, budget := map[ID][]Range{}, int64(retryBytes)
	for _, in := range segments {
		if len(in.Lost) == 0 || len(a.Copies(in)) == 0 {
			continue
		}
		after := in.Clone()
		for st := range in.All() {
			if budget <= 0 || !slices.ContainsFunc(in.Lost, st.Range().Overlaps) {
				continue
			}
			g, err := a.gather(in, st, wholeWidth(st), in.Code.K, unordered)
			if err != nil {
				continue
			}
			if g.solve(func(position int) bool { return position < in.Code.K }) == nil {
				after.SetLost(st, g.lostRanges())
			}
			budget -= g.readBytes
			g.release()
		}
		stillLost[in.ID] = after.Lost
	}
	a.inventory.mu.Lock()
	defer a.inventory.mu.Unlock()
	a.inventory.stillLost = stillLost
}

func (a *Array) retried(in *Info) (lost []Range, ok bool) {
	if len(in.Lost) == 0 {
		return nil, false
	}
	a.inventory.mu.RLock()
	defer a.inventory.mu.RUnlock()
	lost, ok = a.inventory.stillLost[in.ID]
	return lost, ok
}
