package volume

import (
	"cmp"
	"slices"

	"github.com/msrfs/msrfs/internal/report"
)

// findings gathers what each part has found wrong, gravest first.
func (v *Volume) findings() []report.Finding {
	var all []report.Finding
	for _, part := range v.finders() {
		all = append(all, part()...)
	}
	slices.SortStableFunc(all, func(a, b report.Finding) int { return cmp.Compare(a.Gravity, b.Gravity) })
	return all
}

func (v *Volume) finders() []func() []report.Finding {
	return []func() []report.Finding{}
}
