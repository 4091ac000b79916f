// Package admin is how a mounted volume is watched and steered: the control
// socket with its client, the history of events, the event hook and metrics.
package admin

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"fmt"
	"io"
	"os"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/report"
)

// Verb names what a Request asks for.
type Verb string

// The verbs of the control socket. A connection carries one request.
const (
	VerbStatus      Verb = "status"
	VerbWait        Verb = "wait"
	VerbEvents      Verb = "events"
	VerbAwaitEnd    Verb = "await-end"
	VerbSync        Verb = "sync"
	VerbReplace     Verb = "replace"
	VerbOffline     Verb = "offline"
	VerbOnline      Verb = "online"
	VerbDiscard     Verb = "discard"
	VerbClear       Verb = "clear"
	VerbActivity    Verb = "activity"
	VerbAdd         Verb = "add"
	VerbRemove      Verb = "remove"
	VerbReshape     Verb = "reshape"
	VerbScrubStart  Verb = "scrub-start"
	VerbScrubPause  Verb = "scrub-pause"
	VerbScrubCancel Verb = "scrub-cancel"
)

// Request is what a client sends. Each verb reads only its own fields.
type Request struct {
	Verb Verb
	// Disk is a member's absolute path, URL or id.
	Disk string
	// NewDisks are the paths or URLs to add, or the one that replaces Disk.
	NewDisks              []string
	Spare                 bool
	Data, Parity, Helpers int
	Family                string
	BytesPerSecond        int64
	// Follow keeps events coming until the volume is unmounted.
	Follow bool
	Asked  Asked
	// channel is handed over after the request.
	channel *os.File
}

// Reply is what the daemon sends back, once or several times.
type Reply struct {
	// More is false in the last reply to a request.
	More   bool
	Error  string
	Status report.Status
	// Redacted marks the Status that comes with the refusal of an ordinary user.
	Redacted bool
	Activity report.Activity
	Room     capacity.Room
	Answer   Answer
	// LogPath is where the daemon writes its log.
	LogPath string
	// KeyFile is where the key was read from, if from a file.
	KeyFile string
	Events  []report.Event
	// Warnings come in a reply of their own, before a command starts its work.
	Warnings []string
}

const (
	maxRequestBytes = 1 << 20
	maxReplyBytes   = 64 << 20
	headerBytes     = 4
)

// A message is a little-endian length and that many bytes of gob. JSON would
// not do, since it changes the bytes of a path that is not UTF-8.
type message interface{ Request | Reply }

func writeMessage[M message](w io.Writer, m M, limitBytes int) error {
	frame := bytes.NewBuffer(make([]byte, headerBytes))
	if err := gob.NewEncoder(frame).Encode(m); err != nil {
		return fmt.Errorf("encoding a control message: %w", err)
	}
	size := frame.Len() - headerBytes
	if size > limitBytes {
		return tooLong(int64(size), limitBytes)
	}
	binary.LittleEndian.PutUint32(frame.Bytes(), uint32(size))
	_, err := w.Write(frame.Bytes())
	return err
}

func readMessage[M message](r io.Reader, limitBytes int) (M, error) {
	var m M
	var header [headerBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return m, err
	}
	size := int64(binary.LittleEndian.Uint32(header[:]))
	if size > int64(limitBytes) {
		return m, tooLong(size, limitBytes)
	}
	// The buffer grows with the bytes that arrive, not with the length claimed.
	var body bytes.Buffer
	if _, err := io.CopyN(&body, r, size); err != nil {
		return m, err
	}
	if err := gob.NewDecoder(&body).Decode(&m); err != nil {
		return m, fmt.Errorf("malformed control message: %v", err) //nolint:errorlint // gob's EOF must not pass for a closed connection
	}
	return m, nil
}

func tooLong(sizeBytes int64, limitBytes int) error {
	return fmt.Errorf("a control message of %d bytes is over the limit of %d", sizeBytes, limitBytes)
}
