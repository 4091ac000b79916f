package metadata

// configDoubt names the record that a salvage leaves: the highest id that a
// segment can have had when records were lost.
const configDoubt = 'v'

// InDoubt reports whether records about a segment may have been lost with a
// damaged journal. The lack of its record then proves nothing about its shards, and
// neither does the length in its record. It must not be called within a transaction.
func (s *Store) InDoubt(id SegmentID) bool {
	var through SegmentID
	err := s.View(func(tx *Tx) error {
		value, ok, err := tx.get([]byte{kindConfig, configDoubt})
		if !ok {
			return err
		}
		r := fieldReader{rest: value}
		through = SegmentID(r.uint64())
		return r.finish("the last segment in doubt")
	})
	return err != nil || id <= through
}
