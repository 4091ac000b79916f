package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
)

// answerLimit keeps a daemon that is stopped from hiding the other volumes.
const answerLimit = 20 * time.Second

// lookAtAll asks the daemon of each mounted volume once, in the order of the mount table.
// The error tells of those that gave no answer.
func lookAtAll(ctx context.Context) (views []render.View, silent error) {
	mounts, err := admin.Mounts()
	if err != nil {
		return nil, err
	}
	slices.Reverse(mounts)
	for i, mount := range mounts {
		if slices.ContainsFunc(mounts[:i], mount.SameDaemon) {
			continue
		}
		limited, cancel := context.WithTimeoutCause(ctx, answerLimit, fmt.Errorf("its daemon gave no answer in %v", answerLimit))
		view, err := mount.Status(limited)
		cancel()
		switch {
		case err == nil:
			views = append(views, view)
		case errors.Is(err, admin.ErrNoDaemon):
			silent = errors.Join(silent, explainSilence(mount, err))
		default:
			silent = errors.Join(silent, fmt.Errorf("%s: %w", mount.Point, err))
		}
	}
	return views, silent
}
