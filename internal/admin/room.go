package admin

import (
	"context"

	"github.com/msrfs/msrfs/internal/capacity"
)

// These verbs are answered with a Room and no status, so they are cheap to repeat.
const (
	VerbRoom  Verb = "room"
	VerbFlush Verb = "flush"
)

// Room has the daemon measure its disks, and returns their space.
func (m Mount) Room(ctx context.Context) (capacity.Room, error) { return m.askRoom(ctx, VerbRoom) }

// Flush has the daemon put all data in stripes and commit, so that reads come from the disks.
func (m Mount) Flush(ctx context.Context) error {
	_, err := m.askRoom(ctx, VerbFlush)
	return err
}

func (m Mount) askRoom(ctx context.Context, verb Verb) (capacity.Room, error) {
	conn, _, err := m.dial()
	if err != nil {
		return capacity.Room{}, err
	}
	defer conn.Close() //nolint:errcheck // the answer is in by then
	reply, err := exchange(ctx, conn, Request{Verb: verb}, nil)
	return reply.Room, err
}

func answerRoom(v Volume, verb Verb) (Reply, error) {
	if verb == VerbFlush {
		if err := v.Flush(); err != nil {
			return Reply{}, err
		}
	}
	return Reply{Room: v.Room()}, nil
}
