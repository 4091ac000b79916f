// Package snapshots tests snapshots, backup, compression and encryption on real mounts, with the
// commands and the programs that people use.
package snapshots
