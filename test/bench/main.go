// Bench runs the same work on msrfs, its last release, btrfs raid6, mergerfs and
// SnapRAID over six direct-I/O loop devices. It prints the medians as Markdown and
// draws them as a chart. "bench drives" measures msrfs on modelled spinning drives instead, and
// "bench features" its compression, encryption, snapshots and backup.
// It needs root; docs/performance.md describes the method.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/test/bench/spindle"
)

// options are the checked command line.
type options struct {
	rows    []row
	systems []system
	rounds  int
	load    load
	limit   time.Duration
	dir     string
	chart   string
	profile string
	results string
	release string
	keep    string
	idleFor time.Duration
	drives  driveOptions
}

// besideRelease are the defaults under -versus-release.
var besideRelease = map[string]string{
	"systems": join([]string{nameMsrfs, nameRelease, nameLinkIA, nameLinkRelease}),
	"rounds":  "4", "size": "512MiB", "files": "200000", "chart": "",
}

func main() {
	log.SetFlags(log.Ltime)
	parse, perform, args := parseOptions, benchmark, os.Args[1:]
	switch {
	case slices.Equal(args, []string{spindleVerb}):
		if err := spindle.Serve(os.Stdin); err != nil {
			log.Fatal(err)
		}
		return
	case len(args) > 0 && args[0] == "drives":
		parse, perform, args = parseDriveOptions, benchmarkDrives, args[1:]
	case len(args) > 0 && args[0] == "features":
		parse, perform, args = parseFeatureOptions, benchmarkFeatures, args[1:]
	}
	o, err := parse(args)
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	// SIGPIPE is caught so that `| head` cannot leave devices attached.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err = perform(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	rows := flags.String("rows", "main,scale", "what to measure: main ("+join(mainRows)+"), scale ("+join(scaleRows)+"), limits ("+join(limitRows)+"), or some of those rows")
	names := flags.String("systems", join(systemNames()), "what to measure it on")
	size := flags.String("size", "1GiB", "size of the large file")
	flags.IntVar(&o.load.Files, "files", 1_000_000, "number of files in the million row")
	flags.IntVar(&o.rounds, "rounds", 3, "runs of each main row; scale rows run once, and 0 only reports on -results")
	o.addCommonFlags(flags, 2*time.Minute)
	flags.StringVar(&o.chart, "chart", "docs/bench.svg", "where to draw the chart, or empty for none")
	versus := flags.Bool("versus-release", false, "compare only msrfs and the release, at smaller sizes unless others are given")
	flags.IntVar(&o.load.Vast.Files, "volume-files", 10_000_000, "number of files in the volume of the limits rows")
	volumeSize := flags.String("volume-size", "100TB", "made-up data in that volume")
	flags.IntVar(&o.load.Vast.Clones, "clones", 200_000, "number of clones in the clones row")
	flags.DurationVar(&o.idleFor, "idle", 30*time.Second, "how long the idle row watches")
	flags.StringVar(&o.keep, "keep", "", "keep the volumes of the limits rows in this `directory`, and use those that it has")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if *versus {
		for name, value := range besideRelease {
			if err := flags.Set(name, value); err != nil {
				return o, err
			}
		}
		if err := flags.Parse(args); err != nil { // what was given comes first
			return o, err
		}
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	}
	var err error
	if o.load.Bytes, err = parseSize(*size); err != nil {
		return o, err
	}
	if o.rounds < 0 || o.load.Files < 100 || o.limit <= 0 {
		return o, errors.New("-rounds must be at least 0, -files at least 100, and -limit above 0")
	}
	if err := o.load.Vast.setSize(*volumeSize); err != nil {
		return o, err
	}
	if o.idleFor <= 0 {
		return o, errors.New("-idle must be above 0")
	}
	if o.rows, err = parseRows(*rows); err != nil {
		return o, err
	}
	o.systems, err = parseSystems(*names)
	return o, err
}

func (o *options) addCommonFlags(flags *flag.FlagSet, limit time.Duration) {
	flags.DurationVar(&o.limit, "limit", limit, "time limit of a step; any tenfold, crash, million and limits rows get ten times as long")
	flags.StringVar(&o.dir, "dir", "/var/tmp", "where the files behind the loop devices go")
	flags.StringVar(&o.profile, "profile", "", "have the msrfs daemon write profiles under this `directory`")
	flags.StringVar(&o.results, "results", "", "keep the samples in this JSON `file`; what is measured again replaces what it holds")
	flags.StringVar(&o.release, "release", "", "the release's `binary`; without it, commit "+releaseCommit+" is built")
}

func parseSize(text string) (int64, error) {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes < 16*mib || bytes > 1024*gib || bytes%(4*mib) != 0 {
		return 0, fmt.Errorf("-size %q: give a multiple of 4MiB from 16MiB to 1TiB", text)
	}
	return int64(bytes), nil
}

func join[S ~string](words []S) string {
	plain := make([]string, len(words))
	for i, word := range words {
		plain[i] = string(word)
	}
	return strings.Join(plain, ",")
}

// gather returns the saved results, with those of the jobs unless there are no rounds.
func gather(ctx context.Context, o options, jobs []job) (*results, error) {
	r, err := openResults(o.results)
	if err != nil || o.rounds == 0 {
		return r, err
	}
	if err := r.begin(o.load, describeMachine()); err != nil {
		return nil, err
	}
	return r, measureAll(ctx, o, jobs, r)
}

// benchmark reports on whatever was measured, also after a failure.
func benchmark(ctx context.Context, o options) error {
	r, err := gather(ctx, o, schedule(o))
	if r == nil || len(r.Samples) == 0 {
		return cmp.Or(err, errors.New("nothing was measured; check -rows, -systems, -rounds and -results"))
	}
	fmt.Print(markdown(r))
	if svg := chart(r); svg != "" && o.chart != "" {
		err = errors.Join(err, os.WriteFile(o.chart, []byte(svg), 0o644))
	}
	return err
}

// A job is a series of steps on one freshly formatted system.
type job struct {
	round  int
	system system
	series series
	// rows are the ones to report. Other steps only prepare for them.
	rows []row
}

// schedule starts each round with another system, so that a machine whose
// speed drifts favours none of them. A series runs on every system before the
// next does, and the long ones come last.
func schedule(o options) []job {
	var jobs []job
	add := func(round int, all []series) {
		for i, whole := range all {
			for _, sys := range inTurn(o.systems, round, (round+i)%2 == 0) {
				s := whole
				if s.steps = whole.choose(o.rows, sys); len(s.steps) > 0 {
					jobs = append(jobs, job{round, sys, s, o.rows})
				}
			}
		}
	}
	for round := 1; round <= o.rounds; round++ {
		add(round, mainSeries(o.load))
	}
	add(1, scaleSeries(o.load))
	add(1, limitSeries(o.load))
	return jobs
}

// inTurn orders the systems for a round. A release runs next to its counterpart.
func inTurn(all []system, round int, releaseFirst bool) (order []system) {
	others := slices.DeleteFunc(slices.Clone(all), func(s system) bool { return s.releaseOf != "" })
	for i := range others {
		order = append(order, others[(i+round-1)%len(others)])
	}
	for _, release := range all {
		if release.releaseOf == "" {
			continue
		}
		at := slices.IndexFunc(order, func(s system) bool { return s.name == release.releaseOf })
		if at < 0 || !releaseFirst {
			at++
		}
		order = slices.Insert(order, at, release)
	}
	return order
}

func measureAll(ctx context.Context, o options, jobs []job, r *results) (err error) {
	if os.Geteuid() != 0 {
		return errors.New("loop devices need root; run it with sudo")
	}
	scratch, err := os.MkdirTemp(o.dir, "msrfs-bench-")
	if err != nil {
		return fmt.Errorf("make a scratch directory (choose another with -dir): %w", err)
	}
	defer func() { err = errors.Join(err, removeUnmounted(scratch)) }()
	k, err := prepareKit(ctx, scratch, o, jobs)
	if err != nil {
		return err
	}
	var hung []string
	for _, j := range jobs {
		if slices.Contains(hung, j.system.name) {
			continue
		}
		failure := runJob(ctx, j, k, o, r)
		if failure != nil {
			failure = fmt.Errorf("%s, round %d: %w", j.system.title, j.round, failure)
			log.Print(failure)
			err = errors.Join(err, failure)
		}
		if ctx.Err() != nil {
			return errors.Join(err, errors.New("interrupted"))
		}
		if errors.Is(failure, context.DeadlineExceeded) {
			log.Printf("%s is left out from here on, since it may be stuck", j.system.title)
			hung = append(hung, j.system.name)
		}
	}
	return err
}

// removeUnmounted refuses to descend into a filesystem that could not be
// unmounted, where it might hang.
func removeUnmounted(dir string) error {
	left, err := mountsUnder(dir)
	if err != nil {
		return err
	}
	if len(left) > 0 {
		return fmt.Errorf("%s is still mounted; unmount it and delete %s", left[0], dir)
	}
	return os.RemoveAll(dir)
}
