package roster

import (
	"testing"

	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

func FuzzDossiers(f *testing.F) {
	f.Add([]byte{1, 2, 3, 200}, "ZA11", uint32(1_800_000_000))
	f.Fuzz(func(t *testing.T, damage []byte, serial string, when uint32) {
		decodeDossiers(damage)
		want := members.Dossier{Hardware: report.Hardware{Device: "/dev/sdb", Serial: serial}, LastError: int64(when), Cleared: 1}
		value := encodeDossiers([]members.Member{{Member: metadata.Member{ID: 5}}, {Member: metadata.Member{ID: 7}, Recorded: want}})
		want.Hardware.Serial = serial[:min(len(serial), maxHardwareBytes)]
		if got := decodeDossiers(append(value, 9)); len(got) != 1 || got[7] != want {
			t.Fatalf("%+v reads back as %+v", want, got)
		}
	})
}
