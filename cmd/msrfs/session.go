package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// session is one verb's dealings with a mounted volume.
type session struct {
	ctx            context.Context
	stdout, stderr io.Writer
	mount          admin.Mount
	// view is the latest status that the daemon has sent.
	view render.View
}

// onMount is onDaemon for a verb that needs the volume's status, and whose work outlasts it.
func onMount(verb func(s *session, args []string) error) func(*cobra.Command, []string) error {
	return onDaemon(func(s *session, args []string) error {
		err := s.send(admin.Request{Verb: admin.VerbStatus})
		if err == nil {
			err = verb(s, args)
		}
		if err != nil && s.ctx.Err() != nil {
			return &exitError{code: exitInterrupted, cause: errors.New("interrupted; work that has started goes on. " + s.followHint())}
		}
		return err
	})
}

// onDaemon makes the RunE of a verb whose first argument is a mount point. The
// verb gets the arguments after it.
func onDaemon(verb func(s *session, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		mount, err := findMount(args[0])
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt)
		defer stop()
		err = verb(&session{ctx: ctx, stdout: cmd.OutOrStdout(), stderr: cmd.ErrOrStderr(), mount: mount}, args[1:])
		if err != nil && ctx.Err() != nil && exitCodeOf(err) != exitInterrupted {
			return &exitError{code: exitInterrupted, cause: errors.New("interrupted")}
		}
		return err
	}
}

// ask sends a request on snapshots, settings or keys.
func (s *session) ask(verb admin.Verb, asked admin.Asked) (admin.Answer, error) {
	return s.stream(verb, asked, nil, nil)
}

// stream is ask with a channel, or with answers before the last.
func (s *session) stream(verb admin.Verb, asked admin.Asked, channel *os.File, more func(admin.Answer) error) (admin.Answer, error) {
	a, err := s.mount.Ask(s.ctx, verb, asked, channel, more)
	return a, explainSilence(s.mount, err)
}

func backgroundFlag(cmd *cobra.Command, background *bool) {
	cmd.Flags().BoolVar(background, "background", false, "start the work, and return at once")
}

func (s *session) followHint() string {
	return "Follow it with: " + render.Command("msrfs", "wait", s.mount.Point)
}

func (s *session) send(request admin.Request) error {
	view, err := s.mount.Call(s.ctx, request, func(reply admin.Reply) error {
		for _, warning := range reply.Warnings {
			warn(s.stderr, warning)
		}
		return nil
	})
	if err == nil {
		s.view = view
	}
	return explainSilence(s.mount, err)
}

func warn(stderr io.Writer, warning string) { fmt.Fprintln(stderr, "warning:", render.Line(warning)) }

// sendAbout sends a request about the member that a DISK argument names, and
// returns that disk as it was before.
func (s *session) sendAbout(arg string, request admin.Request) (report.Disk, error) {
	var err error
	if request.Disk, err = member(s.view.Disks, arg); err != nil {
		return report.Disk{}, err
	}
	before, _ := s.disk(request.Disk)
	return before, s.send(request)
}

// sendAboutAny is sendAbout for a verb whose DISK may be left out, to mean all.
func (s *session) sendAboutAny(args []string, request admin.Request) (report.Disk, error) {
	if len(args) == 0 {
		return report.Disk{}, s.send(request)
	}
	return s.sendAbout(args[0], request)
}

// disk finds a member by id or path. Of two with one path, it takes the later.
func (s *session) disk(name string) (report.Disk, bool) {
	for _, d := range slices.Backward(s.view.Disks) {
		if d.ID == name || d.Path == name {
			return d, true
		}
	}
	return report.Disk{}, false
}

func (s *session) due(kinds ...report.WorkKind) bool {
	return slices.ContainsFunc(s.view.Work, func(w report.Work) bool { return slices.Contains(kinds, w.Kind) })
}

// started ends a verb that was given --background.
func (s *session) started() error {
	fmt.Fprintln(s.stdout, "Started. "+s.followHint())
	return nil
}

// await shows progress until no more work can be done. If the verb's own work
// is done sooner, it does not sit out a scrub, which may take days.
func (s *session) await(done func() bool) error {
	errOnlyScrubLeft := errors.New("only a scrub is left")
	progress := newProgress(s.stderr)
	defer progress.clear()
	view, err := s.mount.Call(s.ctx, admin.Request{Verb: admin.VerbWait}, func(reply admin.Reply) error {
		s.view.Status = reply.Status
		progress.show(reply.Status.Work)
		if done != nil && len(s.view.Work) == 1 && s.due(report.WorkScrub) && done() {
			return errOnlyScrubLeft
		}
		return nil
	})
	if err == nil {
		s.view = view
	}
	if errors.Is(err, errOnlyScrubLeft) {
		return nil
	}
	return explainSilence(s.mount, err)
}

// failure is an error that goes on to say what is wrong and what to do.
func (s *session) failure(code int, headline string) error {
	lines := slices.Concat([]string{headline}, s.view.Trouble(), s.view.Actions())
	if damaged := s.view.DamagedLines(); len(damaged) > 0 {
		lines = append(lines, "Damaged files:\n  "+strings.Join(damaged, "\n  "))
	}
	if len(lines) == 1 {
		lines = append(lines, "For the cause, run: "+render.Command("msrfs", "events", s.mount.Point))
	}
	return &exitError{code: code, cause: errors.New(strings.Join(lines, "\n"))}
}

// verdict ends a verb whose exit code tells the volume's health.
func (s *session) verdict() error {
	if code := healthCode(s.view.Status); code != exitDone {
		return s.failure(code, fmt.Sprintf("the volume is %s, and survives %s", s.view.State, render.Survives(s.view.Status)))
	}
	return nil
}

// report prints a verb's outcome, and the state that it leaves the volume in.
func (s *session) report(format string, args ...any) error {
	_, err := fmt.Fprintf(s.stdout, "%s The volume is %s, and survives %s.\n",
		render.Line(fmt.Sprintf(format, args...)), s.view.State, render.Survives(s.view.Status))
	return err
}
