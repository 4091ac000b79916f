// Package sim runs the real volume on fake disks through a seeded story of file
// operations, background work, faults and crashes, and checks the promises of
// docs/design.md against a model.
//
// The seed fixes the story. The order of goroutines is left free, so a check
// must hold for every order, and a failure may take several runs to show again.
package sim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/volume"
)

// Config describes one story.
type Config struct {
	Seed uint64
	// Actions is the length of the story before its ending.
	Actions int
	// StateDir, if set, is where the index is kept, which then outlasts most crashes.
	// Otherwise it is in memory.
	StateDir string
	// Plot, if set, names a plot that takes up most of the story.
	Plot string
	// SkipSync, if set, chooses syncs that the disks only pretend to do.
	SkipSync func(fake.SyncCall) bool
}

// Counts says how much a story did.
type Counts struct {
	// PowerCuts and Kills are the crash points. Each was followed by a mount and
	// a comparison of every file with the model.
	PowerCuts, Kills int
	// Operations counts changes to files, Faults the harm done to disks, and
	// Commands those that change the set of disks or the code.
	Operations, Faults, Commands int
	// Shards counts the rebuilt or moved shards that were compared with the originals.
	Shards int
	// Ordeals counts the episodes past the budget, and Surveys the steps in them after
	// which the disks' bytes were checked for new loss.
	Ordeals, Surveys int
	// Claims counts the times that `healthy` and `tolerates` were held against the bytes,
	// and Advice the steps that the operator took.
	Claims, Advice int
	// Snapshots, Rollbacks and Received count those that were completed, Resumed the streams that
	// went on from within a snapshot, and Forced those that replaced changed files.
	Snapshots, Rollbacks, Received, Resumed, Forced int
	// Interrupted counts the crashes in a rollback or a receive.
	Interrupted int
	// Keys counts those added or removed, Nonces the seals, and Twins the copies of all disks that were written to.
	Keys, Nonces, Twins int
}

// CrashPoints counts the crashes of both kinds.
func (c *Counts) CrashPoints() int { return c.PowerCuts + c.Kills }

// Add sums counts.
func (c *Counts) Add(other Counts) {
	c.PowerCuts += other.PowerCuts
	c.Kills += other.Kills
	c.Operations += other.Operations
	c.Faults += other.Faults
	c.Commands += other.Commands
	c.Shards += other.Shards
	c.Ordeals += other.Ordeals
	c.Surveys += other.Surveys
	c.Claims += other.Claims
	c.Advice += other.Advice
	c.Snapshots += other.Snapshots
	c.Rollbacks += other.Rollbacks
	c.Received += other.Received
	c.Resumed += other.Resumed
	c.Forced += other.Forced
	c.Interrupted += other.Interrupted
	c.Keys += other.Keys
	c.Nonces += other.Nonces
	c.Twins += other.Twins
}

// story is the state of one run. Only the goroutine of Run may use it, but for trace,
// absences and the traps.
type story struct {
	config Config
	rng    *rand.Rand
	world  *fake.World
	counts Counts
	trace  trace
	// absences counts the times that a disk was reported missing.
	absences atomic.Int64

	options volume.Options
	// volume is nil between a crash and the next mount.
	volume *volume.Volume
	model  model
	disks  *ledger
	// cutting says whether the crash to come is a power cut or a kill.
	cutting bool
	// ending is set once no more crashes are to be armed.
	ending bool
	site   site
	id     disk.VolumeID
	// ordeal is nil while the story keeps within the budget.
	ordeal *ordeal
	// trap harms a disk, ambush crashes just after a write, and leash stops work that loops.
	trap, ambush, leash trap
	// scenes are the actions to come, if a plot has fixed any, and scene is the present one.
	scenes []scene
	scene  scene

	// peer is the other volume of a replication, with disks of its own. It is nil until the first.
	peer *story
	// stranded means that a rollback or a receive may have been left unfinished, and received that
	// a stream has been tried on the volume.
	stranded, received bool
	// levels are the settings of compression that a mount may show.
	levels []settings.Level
	keys   []key
	nonces *nonces
}

// Run tells one story. The error names the promise that was broken and ends with
// the last things that happened.
func Run(c Config) (counts Counts, err error) {
	s := &story{config: c, rng: rand.New(rand.NewPCG(c.Seed, 0)), world: fake.New(c.Seed), trace: trace{log: &log{}}, nonces: &nonces{}}
	defer func() {
		counts = s.counts
		counts.Nonces = s.nonces.count()
		if stop := recover(); stop != nil && stop != (ruined{}) {
			v, ok := stop.(violation)
			if !ok {
				panic(stop)
			}
			err = fmt.Errorf("seed %d: %s", c.Seed, strings.ReplaceAll(string(v)+"\n"+s.trace.String(), s.site.home+"/", ""))
		}
		s.stop()
		if s.peer != nil {
			counts.Add(s.peer.counts)
			s.peer.stop()
		}
	}()
	s.format(featuresOf(c.Seed))
	for range c.Actions {
		s.attempt(s.act)
	}
	s.end()
	if s.peer != nil {
		s.peer.endAsPeer()
	}
	s.checkNonces()
	return s.counts, nil
}

func (s *story) stop() {
	s.world.OnCrash(nil)
	s.world.Kill()
	s.abandon()
}

// choice is something that may happen, and its share of the chances.
type choice struct {
	weight int
	do     func()
}

func (s *story) choose(choices ...choice) {
	total := 0
	for _, c := range choices {
		total += c.weight
	}
	n := s.rng.IntN(total)
	for _, c := range choices {
		if n -= c.weight; n < 0 {
			c.do()
			return
		}
	}
}

func pick[T any](s *story, from ...T) T { return from[s.rng.IntN(len(from))] }

func (s *story) oneIn(n int) bool { return s.rng.IntN(n) == 0 }

func (s *story) act() {
	s.scene = scene{do: s.improvise}
	if len(s.scenes) > 0 {
		s.scene, s.scenes = s.scenes[0], s.scenes[1:]
	}
	s.scene.do()
	s.checkStrangers()
	s.checkNonces()
	s.expect(len(s.world.Unmigrated()) == 0, "under a label of format 1, there were writes to %v", s.world.Unmigrated())
}

func (s *story) improvise() {
	if s.config.Plot != "" && s.oneIn(2) {
		plot, known := s.plots()[s.config.Plot]
		s.expect(known, "there is no plot named %q", s.config.Plot)
		plot.do()
		return
	}
	s.choose(
		choice{40, s.changeFiles},
		choice{5, s.readSome},
		choice{12, s.sync},
		choice{8, s.work},
		choice{6, s.race},
		choice{7, s.hurtDisk},
		choice{4, s.mendDisk},
		choice{4, s.command},
		choice{3, s.heal},
		choice{16, s.arm},
		choice{6, s.crashNow},
		choice{1, s.remount},
		choice{1, s.dropBacklinks},
		choice{4, s.plot},
		choice{8, s.useSnapshots},
		choice{2, s.replicate},
		choice{2, s.steerCompression},
		choice{2, s.changeKeys},
	)
}

// A story is unwound by panics of these types, from whatever depth.
type (
	violation string
	crashed   struct{}
	// ruined ends a story early, once the volume is rightly past saving.
	ruined struct{}
)

// violated ends the story.
func (s *story) violated(format string, args ...any) {
	panic(violation(fmt.Sprintf(format, args...)))
}

// stopIfCrashed ends the action. A dead process says nothing that counts.
func (s *story) stopIfCrashed() {
	if s.world.Down() {
		panic(crashed{})
	}
}

// expect demands something of a process that is still alive.
func (s *story) expect(holds bool, format string, args ...any) {
	s.stopIfCrashed()
	if !holds {
		s.violated(format, args...)
	}
}

func (s *story) must(what string, err error) {
	s.expect(err == nil, "%s failed within the budget of faults: %v", what, err)
}

// attempt runs an action, and then recovers from a crash if there was one. The
// recovery may itself be cut short.
func (s *story) attempt(action func()) {
	for ; crashes(action) || s.world.Down(); action = s.recover {
	}
}

func crashes(action func()) (did bool) {
	defer func() {
		if stop := recover(); stop != nil {
			if _, did = stop.(crashed); !did {
				panic(stop)
			}
		}
	}()
	action()
	return false
}

// traceLines bounds what a failure shows of its story.
const traceLines = 150

type log struct {
	mu    sync.Mutex
	lines []string
}

// trace is one volume's way into the log.
type trace struct {
	*log
	prefix string
}

func (t *trace) add(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = append(t.lines[max(0, len(t.lines)+1-traceLines):], t.prefix+fmt.Sprintf(format, args...))
}

func (t *trace) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.Join(t.lines, "\n")
}
