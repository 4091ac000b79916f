package roster

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// maxHardwareBytes bounds each name. Those of a remote disk are whatever its far side says.
const maxHardwareBytes = 255

// PutDossiers stores the members' dossiers, in place of all others.
func PutDossiers(tx *metadata.Tx, all []members.Member) {
	key := fields.ConfigKey(fields.ConfigDossiers)
	if value := encodeDossiers(all); len(value) > 0 {
		(*engine.Tx)(tx).Put(key, value)
	} else if (*engine.Tx)(tx).Has(key) {
		(*engine.Tx)(tx).Delete(key)
	}
}

func encodeDossiers(all []members.Member) (b []byte) {
	for _, m := range all {
		d := m.Dossier()
		if d == (members.Dossier{}) {
			continue
		}
		b = fields.AppendNumbers(b, uint64(m.ID), uint64(d.LastError), uint64(d.Cleared))
		for _, name := range []string{d.Hardware.Device, d.Hardware.ByID, d.Hardware.Serial, d.Hardware.FilesystemUUID} {
			b = fields.AppendText(b, name[:min(len(name), maxHardwareBytes)])
		}
	}
	return b
}

// decodeDossiers gives those up to the first that is malformed.
func decodeDossiers(value []byte) map[disk.ID]members.Dossier {
	all := map[disk.ID]members.Dossier{}
	for r := fields.NewReader(value); r.More(); {
		id, d := disk.ID(r.Uint64()), members.Dossier{LastError: r.Int64(), Cleared: r.Int64()}
		d.Hardware = report.Hardware{Device: r.Text(), ByID: r.Text(), Serial: r.Text(), FilesystemUUID: r.Text()}
		if r.Err() == nil {
			all[id] = d
		}
	}
	return all
}

// loadDossiers gives the members their dossiers. Their loss is not worth refusing a mount for.
func (r *Roster) loadDossiers() {
	var all map[disk.ID]members.Dossier
	_ = r.store.View(func(tx *metadata.Tx) error {
		value, _, err := (*engine.Tx)(tx).Get(fields.ConfigKey(fields.ConfigDossiers))
		all = decodeDossiers(value)
		return err
	})
	r.table.Change(func(v *members.View) {
		for i, m := range v.Members {
			v.Members[i].Recorded = all[m.ID]
		}
	})
	r.savedDossiers = encodeDossiers(r.table.View().Members)
}
