package codec

import (
	"cmp"
	"errors"
	"fmt"
)

// Goal is the cost that a plan keeps lowest. The other breaks ties.
type Goal int

const (
	// LeastReads counts the sub-chunks that helpers take off their drives.
	LeastReads Goal = iota
	// LeastTraffic counts the sub-chunks that helpers send.
	LeastTraffic
)

// Helper is what one surviving chunk contributes to a repair. Each row has α
// coefficients, and the helper sends one sub-chunk for each: that combination
// of its own sub-chunks. Project computes them.
type Helper struct {
	Chunk int
	Rows  [][]byte
}

// Reads returns the number of sub-chunks that some row uses.
func (h Helper) Reads() int {
	if len(h.Rows) == 0 {
		return 0
	}
	reads := 0
	for z := range h.Rows[0] {
		for _, row := range h.Rows {
			if row[z] != 0 {
				reads++
				break
			}
		}
	}
	return reads
}

// Project computes what the helper sends from its whole chunk. Sent must have
// room for exactly one sub-chunk per row.
func (h Helper) Project(chunk, sent []byte) error {
	if len(h.Rows) == 0 || len(h.Rows[0]) == 0 {
		return fmt.Errorf("helper %d has no rows", h.Chunk)
	}
	alpha := len(h.Rows[0])
	width, err := subChunkBytes(len(chunk), alpha)
	if err != nil {
		return err
	}
	if err := h.checkSent(sent, width); err != nil {
		return err
	}
	for _, row := range h.Rows {
		if len(row) != alpha {
			return fmt.Errorf("the rows of helper %d differ in length", h.Chunk)
		}
	}
	project(h.Rows, chunk, sent, width)
	return nil
}

func (h Helper) checkSent(sent []byte, width int) error {
	if len(sent) != len(h.Rows)*width {
		return fmt.Errorf("helper %d sends %d sub-chunks of %d bytes, not %d bytes", h.Chunk, len(h.Rows), width, len(sent))
	}
	return nil
}

// Plan is a way to rebuild one chunk. Plans are shared between callers, who
// must not change them, and are safe for concurrent use.
type Plan struct {
	// Helpers is in rising order of Chunk.
	Helpers []Helper
	alpha   int
	program *program
}

type planKey struct {
	lost      int
	available chunkSet
	goal      Goal
}

// Plan chooses the helpers that rebuild chunk lost most cheaply. Available has
// n flags; that of lost is ignored. When the available chunks allow nothing
// better, the plan takes k whole chunks.
func (c *Code) Plan(lost int, available []bool, goal Goal) (*Plan, error) {
	switch n := c.params.N; {
	case lost < 0 || lost >= n:
		return nil, fmt.Errorf("%v has no chunk %d", c.params, lost)
	case len(available) != n:
		return nil, fmt.Errorf("%v needs %d flags, not %d", c.params, n, len(available))
	case goal != LeastReads && goal != LeastTraffic:
		return nil, fmt.Errorf("unknown repair goal %d", goal)
	}
	key := planKey{lost, setOf(available), goal}
	key.available.remove(lost)
	if p, ok := c.plans.Get(key); ok {
		return p, nil
	}
	if err := c.checkEnough(key.available); err != nil {
		return nil, err
	}
	p, err := c.compilePlan(key)
	if err != nil {
		return nil, fmt.Errorf("repairing chunk %d of %v: %w", lost, c.params, err)
	}
	c.plans.Put(key, p, p.program.bytes()+len(p.Helpers)*(2*sliceBytes+c.alpha))
	return p, nil
}

// choose returns the cheapest helpers, and whether they send whole chunks.
func (c *Code) choose(key planKey) (helpers []Helper, whole bool) {
	if helpers = c.scheme.helpers(key.lost, key.available); helpers != nil {
		first, second := cost(helpers)
		if key.goal == LeastTraffic {
			first, second = second, first
		}
		plain := c.params.K * c.alpha
		if cmp.Or(cmp.Compare(first, plain), cmp.Compare(second, plain)) < 0 {
			return helpers, false
		}
	}
	helpers = make([]Helper, 0, c.params.K)
	for i := 0; len(helpers) < c.params.K; i++ {
		if key.available.has(i) {
			helpers = append(helpers, Helper{i, c.units})
		}
	}
	return helpers, true
}

func cost(helpers []Helper) (reads, traffic int) {
	for _, h := range helpers {
		reads += h.Reads()
		traffic += len(h.Rows)
	}
	return reads, traffic
}

func (c *Code) compilePlan(key planKey) (*Plan, error) {
	helpers, whole := c.choose(key)
	var b builder
	sent, chunks := make([][]sum, len(helpers)), make([][]sum, c.params.N)
	for i, h := range helpers {
		sent[i] = b.input(i, len(h.Rows))
		chunks[h.Chunk] = sent[i]
	}
	var err error
	if whole {
		err = c.scheme.decode(&b, chunks)
	} else {
		chunks[key.lost], err = c.scheme.repair(&b, key.lost, helpers, sent)
	}
	if err != nil {
		return nil, err
	}
	b.output(len(helpers), chunks[key.lost])
	return &Plan{Helpers: helpers, alpha: c.alpha, program: c.finish(&b)}, nil
}

// Repair writes the lost chunk to out. Sent[i] holds the sub-chunks from
// Helpers[i], in the order of its rows.
func (p *Plan) Repair(sent [][]byte, out []byte) error {
	if p.program == nil {
		return errors.New("a plan must come from Code.Plan")
	}
	if len(sent) != len(p.Helpers) {
		return fmt.Errorf("the plan has %d helpers, not %d", len(p.Helpers), len(sent))
	}
	width, err := subChunkBytes(len(out), p.alpha)
	if err != nil {
		return err
	}
	for i, h := range p.Helpers {
		if err := h.checkSent(sent[i], width); err != nil {
			return err
		}
	}
	p.program.run(sent, out, width)
	return nil
}

// Cost returns the bytes read and sent per byte rebuilt, averaged over the n
// chunks, each lost alone. That is the cost of a whole disk when roles rotate.
func (c *Code) Cost(goal Goal) (reads, traffic float64) {
	n := c.params.N
	for lost := range n {
		helpers, _ := c.choose(planKey{lost, others(n, lost), goal})
		r, t := cost(helpers)
		reads += float64(r)
		traffic += float64(t)
	}
	return reads / float64(n*c.alpha), traffic / float64(n*c.alpha)
}
