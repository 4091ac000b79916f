package engine

// EachRecord calls fn with the records of a prefix. Unlike a scan, it lets fn change records.
func (tx *Tx) EachRecord(prefix []byte, fn func(Record) error) error {
	for after := []byte(nil); ; {
		page, err := tx.Page(prefix, after)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, r := range page {
			if err := fn(r); err != nil {
				return err
			}
		}
		after = page[len(page)-1].Key
	}
}
