package admin

import (
	"bufio"
	"cmp"
	"context"
	"net"
	"os"
	"time"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/snapshot"
)

// The verbs on snapshots, streams, settings and keys.
const (
	VerbSnapshotCreate   Verb = "snapshot-create"
	VerbSnapshotList     Verb = "snapshot-list"
	VerbSnapshotDelete   Verb = "snapshot-delete"
	VerbSnapshotDiff     Verb = "snapshot-diff"
	VerbSnapshotRollback Verb = "snapshot-rollback"
	VerbSend             Verb = "send"
	VerbReceive          Verb = "receive"
	VerbAbandon          Verb = "abandon"
	VerbDescribe         Verb = "describe"
	VerbReplicate        Verb = "replicate"
	VerbReplicated       Verb = "replicated"
	VerbSet              Verb = "set"
	VerbGet              Verb = "get"
	VerbNotReplicated    Verb = "not-replicated"
	VerbRecompress       Verb = "recompress"
	VerbKeyAdd           Verb = "key-add"
	VerbKeyList          Verb = "key-list"
	VerbKeyRemove        Verb = "key-remove"
)

// differencesAtOnce go into one reply.
const differencesAtOnce = 1024

// Features is the side of a volume that those verbs steer.
type Features interface {
	Snapshots() *snapshot.Keeper
	Settings() settings.Values
	Set([]report.Setting) error
	FitsRecompress() error
	Recompress() error
	Keys() ([]report.Key, error)
	AddKey(seal.Secret) (id string, err error)
	RemoveKey(id string) error
}

// Asked is what a Request has for those verbs.
type Asked struct {
	// Names are those of snapshots or settings, or the id of a key.
	Names         []string
	Force, DryRun bool
	Replica       snapshot.Replica
	Settings      []report.Setting
	Secret        seal.Secret
}

// name returns one that is empty if it was not given.
func (a Asked) name(i int) string {
	if i < len(a.Names) {
		return a.Names[i]
	}
	return ""
}

// Answer is what a Reply has for them.
type Answer struct {
	// Name is that of the snapshot or key that was made.
	Name        string
	Snapshots   []report.Snapshot
	Differences []report.Difference
	Received    snapshot.Received
	Replica     snapshot.Replica
	Settings    []report.Setting
	Keys        []report.Key
	// DoneBytes of about TotalBytes have been sent.
	DoneBytes, TotalBytes int64
}

// call is one such request that is being answered. Its names stay out of the log, like those of files.
type call struct {
	Features
	Asked
	ctx     context.Context
	conn    *net.UnixConn
	channel net.Conn
}

// answerFeature reports whether it knows the verb.
func (s *Server) answerFeature(ctx context.Context, conn *net.UnixConn, channel net.Conn, r Request) (a Answer, known bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.draining, cancel)()
	if channel != nil {
		defer context.AfterFunc(ctx, func() { _ = channel.Close() })()
	}
	c := call{s.service.Features, r.Asked, ctx, conn, channel}
	if c.Features == nil {
		return a, false, nil
	}
	if a, known, err = c.onSnapshots(r.Verb); !known {
		a, known, err = c.onSettings(r.Verb)
	}
	if err != nil && s.draining.Err() != nil {
		err = errUnmounted
	}
	return a, known, err
}

func (c call) onSnapshots(verb Verb) (a Answer, known bool, err error) {
	switch k := c.Snapshots(); verb {
	case VerbSnapshotCreate:
		a.Name, err = k.Create(c.name(0))
	case VerbSnapshotList:
		a.Snapshots, err = k.List(c.ctx)
	case VerbSnapshotDelete:
		err = k.Delete(c.Names)
	case VerbSnapshotDiff:
		defer context.AfterFunc(c.ctx, func() { _ = c.conn.SetWriteDeadline(time.Now()) })()
		err = k.Diff(c.ctx, c.name(0), c.name(1), func(d report.Difference) error {
			if a.Differences = append(a.Differences, d); len(a.Differences) < differencesAtOnce {
				return nil
			}
			defer func() { a.Differences = nil }()
			// Someone may be reading it in a pager, so only an unmount ends the wait.
			if err := cmp.Or(c.conn.SetWriteDeadline(time.Time{}), c.ctx.Err()); err != nil {
				return err
			}
			err := writeMessage(c.conn, Reply{More: true, Answer: a}, maxReplyBytes)
			if err != nil {
				_ = c.conn.Close() // nothing can follow half a message
			}
			return err
		})
	case VerbSnapshotRollback:
		a.Name, err = k.Rollback(c.name(0))
	case VerbSend:
		err = k.Send(c.ctx, c.channel, c.name(0), c.name(1), c.progress(&a))
	case VerbReceive:
		a.Received, err = k.Receive(c.ctx, bufio.NewReader(c.channel), c.Force)
	case VerbAbandon:
		err = k.Abandon()
	case VerbDescribe:
		a.Replica, err = k.Describe()
	case VerbReplicate:
		a.Name, err = k.Replicate(c.ctx, c.channel, c.Replica, c.progress(&a))
	case VerbNotReplicated:
		err = k.Failed(c.Replica)
	case VerbReplicated:
		err = k.Replicated(c.Replica, c.name(0))
	default:
		return a, false, nil
	}
	return a, true, err
}

func (c call) progress(a *Answer) snapshot.Progress {
	last := time.Now()
	return func(doneBytes, totalBytes int64) {
		if a.DoneBytes, a.TotalBytes = doneBytes, totalBytes; time.Since(last) >= progressInterval {
			_ = send(c.conn, Reply{More: true, Answer: Answer{DoneBytes: doneBytes, TotalBytes: totalBytes}}) // a client that leaves ends the context
			last = time.Now()
		}
	}
}

func (c call) onSettings(verb Verb) (a Answer, known bool, err error) {
	switch verb {
	case VerbSet:
		err = c.Set(c.Asked.Settings)
	case VerbGet:
		for i := 0; i < len(c.Names) && err == nil; i++ {
			s := report.Setting{Name: c.Names[i]}
			s.Value, err = c.Features.Settings().Get(s.Name)
			a.Settings = append(a.Settings, s)
		}
	case VerbRecompress:
		if err = c.FitsRecompress(); err == nil && !c.DryRun {
			err = c.Recompress()
		}
	case VerbKeyAdd:
		if c.Secret, err = seal.NewSecret(c.Secret); err == nil {
			a.Name, err = c.AddKey(c.Secret)
		}
	case VerbKeyList:
		a.Keys, err = c.Keys()
	case VerbKeyRemove:
		err = c.RemoveKey(c.name(0))
	default:
		return a, false, nil
	}
	return a, true, err
}

// Ask sends a request on snapshots, settings or keys. Earlier answers go to more, which may be nil.
// A verb that carries a stream takes a socket from NewChannel, which Ask closes.
func (m Mount) Ask(ctx context.Context, verb Verb, asked Asked, channel *os.File, more func(Answer) error) (Answer, error) {
	reply, err := m.ask(ctx, Request{Verb: verb, Asked: asked, channel: channel}, func(r Reply) error {
		if more == nil {
			return nil
		}
		return more(r.Answer)
	})
	if channel != nil {
		_ = channel.Close() // it is closed already if it was handed over
	}
	return reply.Answer, err
}
