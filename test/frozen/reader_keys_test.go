package frozen

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/msrfs/msrfs/test/rig"
)

// unlock finds the master key in a keyring.
func (r *reader) unlock(keyring []byte, secret string) {
	r.master = nil
	f := fields(keyring)
	f.skip(1)
	for range f.number() {
		f.skip(1)
		passes, kib, lanes := f.number(), f.number(), f.number()
		wrapping := argon2.IDKey([]byte(strings.TrimRight(secret, "\r\n")), f.take(16), uint32(passes), uint32(kib), uint8(lanes), 32)
		if master, err := openBox(wrapping, f.text(), r.volume); err == nil {
			r.master = master
		}
	}
	r.demand(len(r.master) == 32, "a slot that the secret opens")
	mac := hmac.New(sha256.New, r.keyFor("keyring", nil))
	mac.Write(keyring[:len(keyring)-len(f)])
	r.demand(hmac.Equal(mac.Sum(nil), f), "the keyring's HMAC")
}

func (r *reader) keyFor(purpose string, salt []byte) []byte {
	derived, err := hkdf.Expand(sha256.New, r.master, "msrfs "+purpose+"\x00"+string(r.volume)+string(salt), 32)
	rig.Check(r, err)
	return derived
}

func openBox(key, box, boundTo []byte) ([]byte, error) {
	aead, err := chacha20poly1305.NewX(key)
	if err != nil {
		return nil, err
	}
	return aead.Open(nil, box[:24], box[24:], boundTo)
}

// unsealContent opens the frame that starts at an offset among a segment's stored bytes.
func (r *reader) unsealContent(s segment, offset uint64, stored []byte) []byte {
	block, err := aes.NewCipher(r.keyFor("segment", le.AppendUint64(s.salt[:], s.id)))
	rig.Check(r, err)
	aead, err := cipher.NewGCM(block)
	rig.Check(r, err)
	p, err := aead.Open(nil, append(le.AppendUint64(nil, offset), 0, 0, 0, 0), stored, nil)
	rig.Check(r, err)
	r.met[sealedFrame] = true
	return p
}
