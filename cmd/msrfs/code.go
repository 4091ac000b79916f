package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/segment"
)

type compareFlags struct {
	family                 string
	verify, matrices, json bool
}

// A comparison is all that msrfs code has to say, and is its JSON.
type comparison struct {
	N           int               `json:"n"`
	K           int               `json:"k"`
	D           int               `json:"d"`
	Tolerates   int               `json:"tolerates"`
	Overhead    float64           `json:"overhead"`
	Bound       float64           `json:"cut_set_bound"`
	Codes       []comparedCode    `json:"codes"`
	Unavailable []unavailableCode `json:"unavailable"`
}

type comparedCode struct {
	Family       codec.Family  `json:"family"`
	D            int           `json:"d"`
	Alpha        int           `json:"alpha"`
	Default      bool          `json:"default"`
	LeastReads   rebuildCost   `json:"least_reads"`
	LeastTraffic rebuildCost   `json:"least_traffic"`
	DriveTime    float64       `json:"drive_time"`
	Verified     *verification `json:"verified,omitempty"`
	Matrices     *codeMatrices `json:"matrices,omitempty"`
}

type unavailableCode struct {
	Family codec.Family `json:"family"`
	Reason string       `json:"reason"`
}

type rebuildCost struct {
	Reads   float64 `json:"reads"`
	Traffic float64 `json:"traffic"`
}

type verification struct {
	Patterns   int  `json:"loss_patterns"`
	Exhaustive bool `json:"exhaustive"`
	Repairs    int  `json:"repairs"`
}

func newCodeCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "code [flags] N K [D]",
		Short: "Compare the codes for N disks, K of them data",
		Long: `Compare the codes for stripes of N chunks, K of them data, where a lost chunk
is rebuilt from D helpers (N-1 unless given). No disk is touched.

Costs are bytes per rebuilt byte, for a whole disk: what the helpers read from
their drives, and what they send. Mount's --minimize chooses between the two
plans. Alpha is the number of sub-chunks in a chunk. The time of the helpers on
spinning drives is an estimate, for large disks.`,
		Example: `  msrfs code 6 3
  msrfs code --verify --code clay 12 9
  msrfs code --matrices --code ia 7 3 5`,
		Args: operands("N", "K", "[D]"),
		RunE: func(cmd *cobra.Command, args []string) error {
			var counts [3]int
			for i, arg := range args {
				var err error
				if counts[i], err = strconv.Atoi(arg); err != nil || counts[i] < 1 {
					return usageErrorf("%c must be a whole number from 1 up, not %q", "NKD"[i], arg)
				}
			}
			c, err := f.compare(codec.Params{Family: codec.Family(f.family), N: counts[0], K: counts[1], D: counts[2]})
			if err != nil {
				return err
			}
			if f.json {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(c)
			}
			return c.print(cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVar(&f.family, "code", "", "show only this `FAMILY`: auto, ia, clay or rs")
	cmd.Flags().BoolVar(&f.verify, "verify", false, "decode loss patterns and repair every chunk, on random data")
	cmd.Flags().BoolVar(&f.matrices, "matrices", false, "print the generator, and each helper's projections")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	_ = cmd.RegisterFlagCompletionFunc("code", cobra.FixedCompletions(families, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// compare describes the family in p, or all of them if it names none.
func (f compareFlags) compare(p codec.Params) (comparison, error) {
	if p.Family != "" && !slices.Contains(families, string(p.Family)) {
		return comparison{}, usageErrorf("--code must be auto, ia, clay or rs, not %q", p.Family)
	}
	c := comparison{N: p.N, K: p.K, D: p.N - 1, Tolerates: p.N - p.K, Unavailable: []unavailableCode{}}
	if p.D != 0 {
		c.D = p.D
	}
	preferred, err := codec.Resolve(codec.Params{N: p.N, K: p.K, D: p.D})
	if err != nil && (c.D < p.K || c.D >= p.N) {
		return c, usageErrorf("%w", err)
	}
	candidates := []codec.Params{p}
	if p.Family == "" {
		candidates = []codec.Params{
			{Family: codec.IA, N: p.N, K: p.K, D: p.D},
			{Family: codec.Clay, N: p.N, K: p.K, D: p.D},
			{Family: codec.RS, N: p.N, K: p.K},
		}
	}
	for i, candidate := range candidates {
		code, err := codec.New(candidate)
		if err != nil && i == len(candidates)-1 {
			return c, usageErrorf("%w", err)
		} else if err != nil {
			c.Unavailable = append(c.Unavailable, unavailableCode{candidate.Family, err.Error()})
			continue
		}
		described, err := f.describe(code)
		if err != nil {
			return c, err
		}
		described.Default = code.Params() == preferred
		c.Codes = append(c.Codes, described)
	}
	c.Overhead, c.Bound = float64(c.N)/float64(c.K), float64(c.D)/float64(c.D-c.K+1)
	return c, nil
}

func (f compareFlags) describe(code *codec.Code) (comparedCode, error) {
	p := code.Params()
	c := comparedCode{Family: p.Family, D: p.D, Alpha: code.Alpha()}
	c.LeastReads.Reads, c.LeastReads.Traffic = code.Cost(codec.LeastReads)
	c.LeastTraffic.Reads, c.LeastTraffic.Traffic = code.Cost(codec.LeastTraffic)
	var err error
	if c.DriveTime, err = segment.DriveTime(code); err != nil {
		return c, err
	}
	if f.verify {
		// Each pattern takes longer as n grows; these counts keep it to seconds.
		patterns := 2000
		if p.N > 16 {
			patterns = 100
		}
		seed := rand.Uint64()
		v, err := code.Verify(seed, patterns)
		if err != nil {
			return c, fmt.Errorf("verification failed with seed %d: %w; do not use this code on this machine", seed, err)
		}
		c.Verified = (*verification)(&v)
	}
	if f.matrices {
		c.Matrices, err = matricesOf(code)
	}
	return c, err
}
