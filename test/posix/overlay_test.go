package posix

import (
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestAVolumeIsAnOverlaysUpperLayerAcrossRemounts(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	inOverlay := func(script string) string {
		return rig.Exec(t, "sh", "-euc", `cd "$1"
mkdir -p merged mnt/upper mnt/work
mount -t overlay -o lowerdir=lower,upperdir=mnt/upper,workdir=mnt/work,redirect_dir=on overlay merged
trap 'cd "$1"; until umount merged; do :; done' EXIT
cd merged
`+script, "sh", v.Dir)
	}
	rig.Exec(t, "sh", "-euc", `cd "$1"; mkdir -p lower/emptied lower/dir
for f in changed deleted moved emptied/old dir/inner; do echo "$f" >"lower/$f"; done`, "sh", v.Dir)

	inOverlay(`echo more >>changed; rm deleted; mv moved there; rm -r emptied; mkdir emptied; mv dir renamed`)
	v.Remount()
	const want = "changed:changed\nchanged:more\nrenamed/inner:dir/inner\nthere:moved\nchanged\nemptied\nrenamed\nthere\n"
	if got := inOverlay(`grep -r . * | LC_ALL=C sort; ls`); got != want {
		t.Errorf("the overlay shows\n%swant\n%s", got, want)
	}
	if got := rig.Exec(t, "env", "LC_ALL=C", "stat", "-c", "%F %t:%T %a", v.Path("upper/moved")); got != "character special file 0:0 0\n" {
		t.Errorf("the renamed file left %s", got)
	}
}
