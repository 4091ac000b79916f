// Package expect has the assertions that several suites share.
package expect

import (
	"strings"
	"testing"
)

// Contains fails the test for each phrase that a text lacks.
func Contains(t testing.TB, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("no %q in:\n%s", phrase, text)
		}
	}
}
