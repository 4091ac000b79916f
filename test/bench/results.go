package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
)

// A quantity is one of the things that a step can measure.
type quantity string

const (
	seconds      quantity = "seconds"
	mibPerSecond quantity = "mib_per_second"
	perSecond    quantity = "per_second"
	readsPerByte quantity = "reads_per_byte"
	writtenMiB   quantity = "written_mib"
	mountSeconds quantity = "mount_seconds"
	memoryMiB    quantity = "memory_mib"

	milliseconds  quantity = "milliseconds"
	corePercent   quantity = "core_percent"
	requests      quantity = "requests"
	damaged       quantity = "damaged_files"
	writtenKiB    quantity = "written_kib"
	stateMiB      quantity = "state_mib"
	checkpointMiB quantity = "checkpoint_mib"
	journalMiB    quantity = "journal_mib"
)

// isRate says that more is better. Of all else, less is.
func (q quantity) isRate() bool { return q == mibPerSecond || q == perSecond }

// readings are what one run of a step measured.
type readings map[quantity]float64

func (r readings) String() string {
	var parts []string
	for _, q := range slices.Sorted(maps.Keys(r)) {
		parts = append(parts, string(q)+"="+number(r[q]))
	}
	return strings.Join(parts, " ")
}

// results are the samples of this run and of earlier ones.
type results struct {
	Machine string `json:"machine"`
	Load    load   `json:"load"`
	// Samples holds a reading for each round, under "system/step".
	Samples map[string][]readings `json:"samples"`

	path  string          // "" keeps them in memory
	fresh map[string]bool // the keys of Samples that this run measured
}

func openResults(path string) (*results, error) {
	r := &results{path: path, fresh: map[string]bool{}}
	if path != "" {
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, r)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("cannot use %s; name another file with -results: %w", path, err)
		}
	}
	if r.Samples == nil {
		r.Samples = map[string][]readings{}
	}
	return r, nil
}

// begin refuses to add samples that could not be compared with the saved ones.
func (r *results) begin(l load, machine string) error {
	if len(r.Samples) > 0 && (r.Load != l || r.Machine != machine) {
		return fmt.Errorf("%s was measured with -size %dMiB -files %d -snapshots %d -volume-files %d -volume-size %d -clones %d on %q; match that, or name another file",
			r.path, r.Load.Bytes/mib, r.Load.Files, r.Load.Snapshots, r.Load.Vast.Files, r.Load.Vast.Bytes, r.Load.Vast.Clones, r.Machine)
	}
	r.Load, r.Machine = l, machine
	return nil
}

// add drops what earlier runs measured for the step, since that may have been
// another build, and saves at once.
func (r *results) add(system, step string, got readings) error {
	key := system + "/" + step
	if !r.fresh[key] {
		r.fresh[key] = true
		r.Samples[key] = nil
	}
	r.Samples[key] = append(r.Samples[key], got)
	if r.path == "" {
		return nil
	}
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.WriteFile(r.path+".new", append(text, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(r.path+".new", r.path)
}

// A figure says how to get one number for a system out of the samples: the
// median of a quantity, or for memory the highest.
type figure struct {
	quantity quantity
	steps    []string
	// perFileOf, if not 0, turns seconds into microseconds for each of so many files.
	perFileOf int
}

func of(q quantity, steps ...string) figure { return figure{quantity: q, steps: steps} }

// value also returns the number of samples, which is 0 if there is no value.
func (r *results) value(system string, f figure) (float64, int) {
	var all []float64
	for _, step := range f.steps {
		for _, got := range r.Samples[system+"/"+step] {
			if v, ok := got[f.quantity]; ok {
				all = append(all, v)
			}
		}
	}
	n := len(all)
	if n == 0 {
		return 0, 0
	}
	slices.Sort(all)
	if f.quantity == memoryMiB {
		return all[n-1], n
	}
	median := (all[(n-1)/2] + all[n/2]) / 2
	if f.perFileOf > 0 {
		median *= 1e6 / float64(f.perFileOf)
	}
	return median, n
}
