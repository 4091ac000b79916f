package mount

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOptionsBecomeFlags(t *testing.T) {
	const safe = unix.MS_NOSUID | unix.MS_NODEV
	for words, want := range map[string]uintptr{
		"":               safe,
		"ro,noatime":     safe | unix.MS_RDONLY | unix.MS_NOATIME,
		"ro rw":          safe,
		"suid,dev nodev": unix.MS_NODEV,
		"defaults,nofail,_netdev,x-systemd.automount,comment=a": safe,
	} {
		if o, err := ParseOptions(strings.Fields(words)); err != nil || o.flags != want {
			t.Errorf("%q gives %#x, %v; want %#x", words, o.flags, err, want)
		}
	}
}

func TestAnUnknownOptionIsRefusedByName(t *testing.T) {
	for _, word := range []string{"fd=3", "remount", "strictatime", "RO", "max_read=4096", "context="} {
		if _, err := ParseOptions([]string{"ro," + word}); err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("%q gives %v", word, err)
		}
	}
}

func TestSELinuxLabelsReachTheKernelInQuotes(t *testing.T) {
	o, err := ParseOptions([]string{`ro,context="system_u:object_r:samba_share_t:s0:c1,c2"`, "rootcontext=u:r:t:s0-s1:c0.c9"})
	const want = `,context="system_u:object_r:samba_share_t:s0:c1,c2",rootcontext="u:r:t:s0-s1:c0.c9"`
	if err != nil || !o.ReadOnly() || !strings.HasSuffix(mountData(3, o), want) {
		t.Fatalf("got %s, %v", mountData(3, o), err)
	}
}

func TestTheSourceCannotAddOptions(t *testing.T) {
	got := Options{}.forHelper(`a,suid\`)
	if want := `default_permissions,subtype=msrfs,fsname=a\,suid\\`; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func FuzzParseOptions(f *testing.F) {
	f.Add("ro,suid,x-a=b,allow_other")
	f.Fuzz(func(t *testing.T, list string) {
		o, err := ParseOptions([]string{list})
		split, splitErr := ParseOptions(strings.Split(list, ","))
		if o != split || (err == nil) != (splitErr == nil) {
			t.Fatalf("as a list: %+v, %v; as words: %+v, %v", o, err, split, splitErr)
		}
		if err == nil && o.flags&unix.MS_NOSUID == 0 && !strings.Contains(list, "suid") {
			t.Fatal("setuid is allowed without being asked for")
		}
	})
}
