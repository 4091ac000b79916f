package metadata

import (
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/journal"
)

// schema is the engine.Schema of this package's records.
type schema struct {
	// disks are those that the Store was opened with.
	disks []*disk.Disk
}

func (schema) AwayKey() []byte { return fields.ConfigKey(fields.ConfigAway) }

func (schema) ChangesFiles(c journal.Change) bool { return fields.ChangesFiles(c.Key, c.Deleted) }

func (schema) Roster(tx *engine.Tx) (engine.Roster, error) {
	roster, err := (*Tx)(tx).Roster()
	return roster.forEngine(), err
}

func (schema) RosterIn(changes []journal.Change) (engine.Roster, bool) {
	i := slices.IndexFunc(changes, isRoster)
	if i < 0 {
		return engine.Roster{}, false
	}
	roster, err := decodeRoster(changes[i].Value)
	return roster.forEngine(), err == nil
}

// CanReplaceRoster is true of one that is missing or malformed, if the labels can make up
// for it. One that needs a newer release is neither.
func (s schema) CanReplaceRoster(failure error) bool {
	return isLostRoster(failure) && len(gatherEvidence(s.disks).label.Peers) > 0
}

func (s schema) Reconciler(lost bool) func(*engine.Tx) (string, error) {
	evidence := gatherEvidence(s.disks)
	return func(raw *engine.Tx) (remark string, err error) {
		tx, found := (*Tx)(raw), 0
		if lost {
			found, err = tx.reconcile(evidence)
		} else if _, cause := tx.Roster(); isLostRoster(cause) {
			err = tx.reconcileRoster(evidence)
		}
		if found > 0 {
			remark = "What has no name is in /" + lostAndFound
		}
		return remark, err
	}
}

func isRoster(c journal.Change) bool {
	return len(c.Key) == 2 && c.Key[0] == fields.Config && c.Key[1] == fields.ConfigRoster
}

func isLostRoster(err error) bool {
	return errors.Is(err, errNoRoster) || errors.Is(err, fields.ErrMalformed)
}

func (roster Roster) forEngine() engine.Roster {
	r := engine.Roster{K: roster.Code.K}
	for _, m := range roster.Members {
		r.Members = append(r.Members, m.ID)
		if !m.Offline {
			r.Online = append(r.Online, m.ID)
		}
	}
	return r
}
