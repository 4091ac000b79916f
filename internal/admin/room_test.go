package admin

import (
	"errors"
	"testing"

	"github.com/msrfs/msrfs/internal/capacity"
)

func (echoVolume) Room() capacity.Room { return capacity.Room{StoredBytes: 7} }
func (echoVolume) Flush() error        { return errors.New("flush") }

func TestAskingForTheRoomFlushesNothing(t *testing.T) {
	_, mount, _ := listen(t)
	if room, err := mount.Room(t.Context()); err != nil || room.StoredBytes != 7 {
		t.Errorf("the room is %+v, %v", room, err)
	}
	if err := mount.Flush(t.Context()); err == nil || err.Error() != "flush" {
		t.Errorf("a flush that failed gives %v", err)
	}
}
