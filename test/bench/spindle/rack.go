package spindle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"strconv"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// Shape describes a rack. Its drives are the files Dir/0 and up.
type Shape struct {
	Dir        string
	Drives     int
	DriveBytes int64
}

// Plan describes a measurement.
type Plan struct {
	// WriteBytes is about how much it will write, for which memory is made ready.
	WriteBytes int64
	Trace      bool
}

// Serve runs a rack for the Rack at the other end of conn, until that is closed. It needs a
// process of its own: one that waits on its own mount cannot be killed, and only the end
// of the process gives the drives' memory back.
func Serve(conn io.ReadWriteCloser) error {
	calls := rpc.NewServer()
	if err := calls.RegisterName("rack", &server{}); err != nil {
		return err
	}
	calls.ServeConn(conn)
	return nil
}

// A Rack is a set of drives. Requests are delayed and counted only from Begin to End.
// Its methods must be called one at a time.
type Rack struct{ calls *rpc.Client }

// Mount has the Serve at the other end of conn mount a rack. The caller unmounts it.
func Mount(conn io.ReadWriteCloser, shape Shape) (*Rack, error) {
	r := &Rack{rpc.NewClient(conn)}
	if err := r.calls.Call("rack.Mount", shape, nil); err != nil {
		return nil, errors.Join(fmt.Errorf("mount modelled drives at %s: %w", shape.Dir, err), r.Close())
	}
	return r, nil
}

// Begin starts a measurement, on drives whose caches are empty.
func (r *Rack) Begin(plan Plan) error { return r.calls.Call("rack.Begin", plan, nil) }

// End waits for the drives to write what they have cached, and returns what each did.
func (r *Rack) End() (usage []Usage, err error) {
	err = r.calls.Call("rack.End", struct{}{}, &usage)
	return usage, err
}

// Close ends Serve.
func (r *Rack) Close() error { return r.calls.Close() }

// A server has the methods of a Rack, in the form that net/rpc wants.
type server struct {
	stock stock
	files []*file
}

func (s *server) Mount(shape Shape, _ *struct{}) error {
	root := &fs.Inode{}
	options := &fs.Options{OnAdd: func(ctx context.Context) {
		for i := range shape.Drives {
			f := &file{size: shape.DriveBytes, platter: newPlatter(&s.stock)}
			s.files = append(s.files, f)
			root.AddChild(strconv.Itoa(i), root.NewPersistentInode(ctx, f, fs.StableAttr{}), false)
		}
	}}
	options.MountOptions = fuse.MountOptions{
		Name: "spindle", DirectMount: true, MaxWrite: 1 << 20, MaxBackground: 256,
		ExtraCapabilities: fuse.CAP_ASYNC_DIO, DisableXAttrs: true, DisableSplice: true,
	}
	_, err := fs.Mount(shape.Dir, root, options)
	return err
}

func (s *server) Begin(plan Plan, _ *struct{}) error {
	if err := s.stock.reserve(plan.WriteBytes); err != nil {
		return err
	}
	began := time.Now()
	for _, f := range s.files {
		if f.drive.Load() != nil {
			return errors.New("a measurement has begun already")
		}
		f.drive.Store(newDrive(began, plan.Trace))
	}
	return nil
}

func (s *server) End(_ struct{}, usage *[]Usage) error {
	var drives []*drive
	for _, f := range s.files {
		drives = append(drives, f.drive.Swap(nil))
	}
	for _, d := range drives {
		if d == nil {
			return errors.New("no measurement has begun")
		}
		*usage = append(*usage, d.stop())
	}
	return nil
}
