package sim

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/report"
)

// commandLine is the arguments of msrfs, parsed.
type commandLine struct {
	verb     string
	operands []string
	// mountPoint says whether that was named. It is not among the operands.
	mountPoint bool

	salvage               bool
	keep, to, family      string
	data, parity, helpers int
}

// parse knows the flags that status may advise. A fresh drive takes the place of report.NewDisk.
func (s *story) parse(args []string) (c commandLine) {
	c.verb = args[0]
	flags := flag.NewFlagSet(c.verb, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&c.salvage, "salvage", false, "")
	flags.StringVar(&c.keep, "keep", "", "")
	flags.StringVar(&c.to, "to", "", "")
	flags.StringVar(&c.family, "code", "", "")
	flags.IntVar(&c.data, "data", 0, "")
	flags.IntVar(&c.parity, "parity", 0, "")
	flags.IntVar(&c.helpers, "helpers", 0, "")
	for rest := args[1:]; ; rest = flags.Args()[1:] {
		err := flags.Parse(rest)
		s.expect(err == nil, "promise 9: status advises %q, which the operator does not know: %v", args, err)
		switch flags.Arg(0) {
		case "":
			return c
		case report.MountPoint:
			c.mountPoint = true
		case report.NewDisk:
			c.operands = append(c.operands, s.newDisk())
		default:
			c.operands = append(c.operands, flags.Arg(0))
		}
	}
}

// run does what msrfs would. A command may be refused, as when the disk that it names is
// not back yet.
func (s *story) run(args []string) {
	c, line := s.parse(args), fmt.Sprint("msrfs ", args)
	switch {
	case c.verb == "extract" && c.to == report.Directory:
		s.checkExtractOf(c.keep, c.operands)
	case !c.mountPoint || (s.volume == nil) != (c.verb == "mount"):
		s.violated("promise 9: status advises a command that cannot be run: %s", line)
	case c.verb == "mount":
		options := s.options
		options.Disks, options.Keep, options.Salvage = slices.Clone(c.operands), c.keep, c.salvage
		s.disks.salvaged = s.disks.salvaged || c.salvage
		s.step(line, func() { _ = s.mountWith(options) }) // the next status says why not
	case c.verb == "unmount":
		s.unmountAnyway()
	default:
		request := s.requestFor(c)
		s.expect(request != nil, "promise 9: status advises %q, which the operator does not know", args)
		s.step(line, func() { s.commanded(c.verb, request()) })
	}
}

// requestFor returns what the daemon does for a command, or nil if there is no such command.
func (s *story) requestFor(c commandLine) func() error {
	v, operands := s.volume, c.operands
	switch fmt.Sprint(c.verb, " ", len(operands)) {
	case "wait 0":
		return func() error { s.wait(); return nil }
	case "scrub 0":
		return func() error { return v.StartScrub(0) }
	case "online 1":
		s.repair(operands[0])
		return func() error { return v.Online(operands[0]) }
	case "replace 1":
		return func() error { return v.Replace(operands[0], "") }
	case "replace 2":
		return func() error { return v.Replace(operands[0], operands[1]) }
	case "add 1":
		return func() error { return v.Add(operands, false) }
	case "discard 0", "discard 1":
		return func() error { return v.Discard(strings.Join(operands, "")) }
	case "reshape 0":
		return func() error { return v.Reshape(c.data, c.parity, c.helpers, codec.Family(c.family)) }
	}
	return nil
}
