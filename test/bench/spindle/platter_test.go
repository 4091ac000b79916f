package spindle

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestPlattersThatShareAStockHoldWhatWasWritten(t *testing.T) {
	const size, seed = 12 * blockBytes, 1
	source := rand.NewChaCha8([32]byte{seed})
	random, shared := rand.New(source), &stock{}
	platters := []*platter{newPlatter(shared), newPlatter(shared)}
	models := [][]byte{make([]byte, size), make([]byte, size)}
	for step := range 2000 {
		i, start := random.IntN(2), random.Int64N(size)
		p, end := platters[i], start+random.Int64N(size-start+1)
		part := models[i][start:end]
		clear(part)
		if choice := random.IntN(3); choice == 0 {
			p.discard(start, end)
		} else {
			_, _ = source.Read(part[:len(part)/choice]) // it never fails
			if err := p.write(part, start); err != nil {
				t.Fatal(err)
			}
		}
		from := random.Int64N(start + 1)
		got := bytes.Repeat([]byte{1}, int(size-from))
		if p.read(got, from); !bytes.Equal(got, models[i][from:]) {
			t.Fatalf("seed %d, step %d: wrong bytes after a change from %d to %d", seed, step, start, end)
		}
	}
}

func TestZerosAndDiscardedBlocksTakeNoMemory(t *testing.T) {
	const last = 4<<40 - mib
	p, data := newPlatter(&stock{}), make([]byte, mib)
	data[mib/2] = 1
	if err := p.write(data, last); err != nil || len(p.blocks) != 1 {
		t.Fatalf("one byte among zeros took %d blocks: %v", len(p.blocks), err)
	}
	free := len(p.stock.free)
	if p.discard(0, last+mib); len(p.blocks) != 0 || len(p.stock.free) != free+1 {
		t.Errorf("a discard left %d blocks, and freed %d", len(p.blocks), len(p.stock.free)-free)
	}
}
