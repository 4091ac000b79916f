package faults

import (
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

func TestMain(m *testing.M) { rig.MainSideBySide(m) }
