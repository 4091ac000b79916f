package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/gf"
)

type codeMatrices struct {
	// Generator has a row for each parity sub-chunk and a column for each data
	// sub-chunk.
	Generator []coefficients `json:"generator"`
	// Repairs has the least-traffic helpers of each chunk in turn.
	Repairs [][]projection `json:"repairs"`
}

type projection struct {
	Chunk int            `json:"chunk"`
	Rows  []coefficients `json:"rows"`
}

// coefficients is a matrix row, which JSON would otherwise show as base64.
type coefficients []byte

func (c coefficients) MarshalJSON() ([]byte, error) {
	numbers := make([]int, len(c))
	for i, b := range c {
		numbers[i] = int(b)
	}
	return json.Marshal(numbers)
}

// matricesOf finds the generator by encoding the identity, so that it shows
// what the encoder really does.
func matricesOf(code *codec.Code) (*codeMatrices, error) {
	p, alpha := code.Params(), code.Alpha()
	width := p.K * alpha
	chunks := gf.NewMatrix(p.N, alpha*width)
	for i := range width {
		chunks[i/alpha][i%alpha*width+i] = 1
	}
	if err := code.Encode(chunks); err != nil {
		return nil, err
	}
	m := &codeMatrices{Repairs: make([][]projection, p.N)}
	for _, chunk := range chunks[p.K:] {
		m.Generator = slices.AppendSeq(m.Generator, slices.Chunk(coefficients(chunk), width))
	}
	for lost := range p.N {
		plan, err := code.Plan(lost, slices.Repeat([]bool{true}, p.N), codec.LeastTraffic)
		if err != nil {
			return nil, err
		}
		for _, h := range plan.Helpers {
			sent := projection{Chunk: h.Chunk}
			for _, row := range h.Rows {
				sent.Rows = append(sent.Rows, row)
			}
			m.Repairs[lost] = append(m.Repairs[lost], sent)
		}
	}
	return m, nil
}

func (c comparison) print(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%d data + %d parity: survives the loss of any %d of %d disks.\n", c.K, c.Tolerates, c.Tolerates, c.N)
	fmt.Fprintf(out, "Overhead %.2fx: %.0f%% of the raw space holds data.\n\n", c.Overhead, 100/c.Overhead)
	fmt.Fprintln(out, "Rebuilding one disk, in bytes per rebuilt byte:")
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "  CODE\tHELPERS\tALPHA\tLEAST READS\tLEAST TRAFFIC")
	for _, code := range c.Codes {
		name := string(code.Family)
		if code.Default {
			name += " (default)"
		}
		fmt.Fprintf(table, "  %s\t%d\t%d\t%v\t%v\n", name, code.D, code.Alpha, code.LeastReads, code.LeastTraffic)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(out, "The cut-set bound for d=%d is %.2f: no code can send less.\n", c.D, c.Bound)
	c.printDriveTime(out)
	if len(c.Unavailable) > 0 {
		fmt.Fprintln(out)
	}
	for _, u := range c.Unavailable {
		fmt.Fprintf(out, "Left out: %s.\n", u.Reason)
	}
	for _, code := range c.Codes {
		if code.Verified == nil && code.Matrices == nil {
			continue
		}
		fmt.Fprintf(out, "\n%v\n", codec.Params{Family: code.Family, N: c.N, K: c.K, D: code.D})
		if code.Verified != nil {
			code.Verified.print(out)
		}
		if code.Matrices != nil {
			code.Matrices.print(out, c.K, code.Alpha)
		}
	}
	return out.Flush()
}

func (c comparison) printDriveTime(out io.Writer) {
	// A smaller gain is lost in what the estimate leaves out.
	const worthwhile = 0.9
	fmt.Fprintln(out, "\nOn spinning drives, the helpers are busy for about as long as it takes to read:")
	for _, code := range c.Codes {
		remark := ""
		if code.Alpha > 1 && code.DriveTime > worthwhile*float64(c.K) {
			remark = fmt.Sprintf(". That saves no time over Reed-Solomon's %d", c.K)
			if code.LeastReads.Reads <= worthwhile*float64(c.K) {
				remark += fmt.Sprintf(", since an alpha of %d leaves runs too short to skip", code.Alpha)
			}
			remark += "."
		}
		fmt.Fprintf(out, "  %.1f with %s%s\n", code.DriveTime, code.Family, remark)
	}
}

func (r rebuildCost) String() string {
	return fmt.Sprintf("reads %.2f, sends %.2f", r.Reads, r.Traffic)
}

func (v verification) print(out io.Writer) {
	extent := "a random sample of %d loss patterns decoded (not exhaustive)"
	if v.Exhaustive {
		extent = "all %d loss patterns decoded (exhaustive)"
	}
	fmt.Fprintf(out, "  MDS verified: "+extent+"\n", v.Patterns)
	fmt.Fprintf(out, "  Repair verified: all %d chunks rebuilt exactly, with traffic at the bound\n", v.Repairs)
}

func (m codeMatrices) print(out io.Writer, k, alpha int) {
	fmt.Fprintln(out, "  Generator over GF(2^8), in hex. Row CHUNK.SUB is a parity sub-chunk; columns are data sub-chunks.")
	for i, row := range m.Generator {
		fmt.Fprintf(out, "  %7s", fmt.Sprintf("%d.%d", k+i/alpha, i%alpha))
		for block := range slices.Chunk([]byte(row), alpha) {
			fmt.Fprintf(out, " | % x", block)
		}
		fmt.Fprintln(out)
	}
	for lost, helpers := range m.Repairs {
		fmt.Fprintf(out, "  Projections that repair chunk %d:\n", lost)
		for _, h := range helpers {
			fmt.Fprintf(out, "    chunk %d sends", h.Chunk)
			for _, row := range h.Rows {
				fmt.Fprintf(out, " (% x)", []byte(row))
			}
			fmt.Fprintln(out)
		}
	}
}
