package faults

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

const (
	KiB = rig.KiB
	MiB = rig.MiB
)

// The exit codes that scripts rely on.
const (
	exitFailed   = 1
	exitDegraded = 3
	exitDamaged  = 4
)

func TestMain(m *testing.M) {
	// Most tests spend their time waiting on a daemon. The command line overrides this.
	if err := flag.Set("test.parallel", "4"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	rig.Main(m)
}
