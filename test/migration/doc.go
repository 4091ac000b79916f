// Package migration tests the step from format 1 to format 2 on real mounts, and what the
// last release of format 1 makes of the result.
package migration
