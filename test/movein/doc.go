// Package movein tests what a newcomer meets first: drives that are full, unequal or littered,
// values as people type them, and `msrfs import`.
package movein
