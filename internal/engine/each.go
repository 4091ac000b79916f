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

// ExpectFor is Expect with one key for each item. A nil key is passed over.
func ExpectFor[T any](tx *Tx, items []T, key func(T) []byte) {
	tx.Expect(func(yield func([]byte) bool) {
		for _, item := range items {
			if k := key(item); k != nil && !yield(k) {
				return
			}
		}
	})
}
