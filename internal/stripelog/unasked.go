package stripelog

// Two sets of disks can each be mounted without the other. When these sides meet,
// one that changed no file yields to the other, and whatever it recorded is
// forgotten. That is only safe if it has left in place all that the other side's
// records may name. So there are two rules for work that nobody asked for.

// MayRecord reports whether work may go on that only adds to the disks and changes
// no file: adopting, finding gaps, rebuilding, healing and scrubbing.
func (l *Log) MayRecord() bool { return l.pool.Writable() == nil }

// MayDestroy reports whether work may go on that moves a file's data or takes bytes
// away: compacting, freeing, reshaping, reaping orphans, trimming shards and deleting
// strays. It may not while the disks that are away could form a side that writes,
// and no file has changed here since they left.
func (l *Log) MayDestroy() bool { return l.MayRecord() && !l.store.MayHaveRival() }
