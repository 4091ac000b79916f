// Package recovery runs each procedure of docs/recovery.md on real mounts, with the
// commands as the page gives them.
package recovery
