// Package faults tests the recovery paths on real mounts: what happens when a second
// thing goes wrong, or when a person follows the advice that status gives.
package faults
