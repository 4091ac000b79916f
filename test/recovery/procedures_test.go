package recovery

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"

	"github.com/msrfs/msrfs/test/rig"
)

const (
	mountAll = "msrfs mount /mnt/d[1-6] /srv/tank"
	unmount  = "msrfs unmount /srv/tank"
	wait     = "msrfs wait /srv/tank"
	status   = "msrfs status /srv/tank"
	scrub    = "msrfs scrub /srv/tank"
	replace  = "msrfs replace /srv/tank /mnt/d3 /mnt/d7"
)

// procedures has, for each heading of the page, the situations that it deals with.
var procedures = map[string][]func(*reader){
	"Recovery":                         {lookFirst},
	"I deleted something":              {deletedSomething},
	"A disk has died":                  {unplugged, newDriveInPlace, newDriveElsewhere, spareTakesOver, freeSpaceTakesOver, bareMountPoint},
	"A disk hangs or gives errors":     {readOnlyDriveIsMended, failingDriveIsReplaced, unmountWhileADriveHangs},
	"The new disk fills or fails":      {newDiskFills, newDiskFails},
	"Checksum errors":                  {checksumErrors},
	"The disks belong to another user": {anotherOwner},
	"Files are damaged":                {damagedFile},
	"Too many disks are gone":          {disksComeBack, oldDiskTakesOver, copyTakesOver, extractWhatRemains},
	"After a crash":                    {crash},
	"Shards are set aside":             {olderJournal},
	"The volume is full":               {fullVolume, fullOfSnapshots},
	"The state directory":              {stateDirectory},
	"The disks are stale":              {staleDisks, staleDisksAreAllThereIs},
	"The disks were mounted apart":     {mountedApart},
	"The journal is damaged":           {damagedJournal},
}

func lookFirst(r *reader) {
	r.start("", "")
	r.lose("3")
	r.sees(r.follow(0, status), "degraded", "d3 is missing", "2 more disk failures", "msrfs replace")
	r.sees(r.follow(0, "msrfs events /srv/tank"), "disk-missing")
	r.shell(unmount)
	r.sees(r.follow(0, "msrfs status /mnt/d[1-6]"), "degraded", "msrfs mount")
}

func deletedSomething(r *reader) {
	r.start("", "")
	r.shell("msrfs snapshot create /srv/tank monday && rm /srv/tank/film")
	r.sees(r.follow(0, "msrfs snapshot list /srv/tank"), "monday")
	r.sees(r.follow(0, "msrfs snapshot diff /srv/tank monday"), "film")
	r.follow(0, "cp -a /srv/tank/.msrfs/snapshots/monday/film /srv/tank/")
	r.intact()
	r.shell("rm -r /srv/tank/*")
	r.follow(0, "msrfs snapshot rollback /srv/tank monday")
	r.whole()
	r.follow(0, "msrfs set /srv/tank snapshots=hourly:24,daily:7")
}

func checksumErrors(r *reader) {
	r.start("", "")
	r.spoil("2", rig.MiB/2)
	r.follow(0, scrub)
	if d := rig.DiskAt(r.Status(), r.at("/mnt/d2")); d.ChecksumErrors == 0 {
		r.t.Errorf("the disk was not blamed: %+v", d)
	}
	r.follow(0, "msrfs clear /srv/tank")
	if d := rig.DiskAt(r.Status(), r.at("/mnt/d2")); d.ChecksumErrors != 0 {
		r.t.Errorf("the count was not reset: %+v", d)
	}
	r.lose("456")
	r.intact()
}

func anotherOwner(r *reader) {
	r.start("", "")
	r.shell(unmount + " && chown 4321 /mnt/d?/shards/*")
	const plainly = "setpriv --bounding-set -dac_override,-dac_read_search,-fowner "
	for _, said := range []string{
		r.expect(exitFailed, plainly+"msrfs extract --to /rescue /mnt/d[1-6]"),
		r.shell(plainly+mountAll) + r.expect(exitReduced, "! cat /srv/tank/film && "+wait),
	} {
		r.sees(said, "permission denied", "owned by user 4321")
		r.neverSees(said, "lost", "delete them", "replace")
	}
	r.follow(0, `chown -R "$(id -u)" /mnt/d[1-6]`)
	r.follow(0, wait)
	r.whole()
}

func damagedFile(r *reader) {
	r.start("", "")
	r.shell(unmount)
	r.spoil("123456", rig.MiB/2)
	r.shell(mountAll + " && mkdir /rescue")
	r.follow(exitLost, scrub)
	r.sees(r.follow(0, status), "damaged: film")
	r.follow(0, "dd if=/srv/tank/film of=/rescue/film bs=4096 conv=noerror,sync")
	saved, err := os.ReadFile(r.at("/rescue/film"))
	rig.Check(r.t, err)
	gaps, want := 0, slices.Collect(slices.Chunk(rig.Bytes(filmSeed, filmBytes), blockBytes))
	for i, block := range slices.Collect(slices.Chunk(saved, blockBytes)) {
		if bytes.Equal(block, make([]byte, blockBytes)) {
			gaps++
		} else if !bytes.Equal(block, want[i]) {
			r.t.Fatalf("block %d of the copy is wrong", i)
		}
	}
	if len(saved) != filmBytes || gaps == 0 || gaps > 6 {
		r.t.Errorf("the copy has %d bytes and %d gaps", len(saved), gaps)
	}
	r.files["film"] = rig.WriteFile(r.t, r.Path("film"), filmSeed, filmBytes)
	r.whole()
}

func crash(r *reader) {
	r.start("", "")
	r.files["synced"] = rig.WriteFile(r.t, r.Path("synced"), 3, rig.MiB)
	r.kill()
	r.follow(0, mountAll)
	r.whole()
	if s := r.Status(); len(s.Problems) > 0 {
		r.t.Errorf("a crash left the problems %q", s.Problems)
	}
}

func olderJournal(r *reader) {
	r.start("", "")
	r.shell(unmount + " && for d in /mnt/d[1-6]; do cp -a $d/journal $d.journal; done && " + mountAll)
	rig.WriteFile(r.t, r.Path("later"), 3, rig.MiB)
	r.shell(unmount + " && rm -r home && for d in /mnt/d[1-6]; do cp -a $d.journal/. $d/journal; done && " + mountAll)
	r.Wait()
	r.sees(r.shell(status), "set aside")
	r.follow(0, "msrfs discard /srv/tank")
	r.neverSees(r.shell(status), "set aside")
	r.whole()
}

func fullVolume(r *reader) {
	r.drives("12m")
	r.start("--data 3 --parity 2", "")
	fill := func() {
		r.sees(r.expect(1, "head -c 100M /dev/urandom >/srv/tank/filler"), "No space left on device")
	}
	fill()
	r.shell("rm /srv/tank/filler")
	r.follow(0, wait)
	r.files["after"] = rig.WriteFile(r.t, r.Path("after"), 3, 4*rig.MiB)
	fill()
	r.drive("/mnt/d7", "64m")
	r.follow(0, "msrfs add /srv/tank /mnt/d7")
	r.files["more"] = rig.WriteFile(r.t, r.Path("more"), 4, rig.MiB)
	r.shell("rm /srv/tank/filler")
	r.whole()
}

func fullOfSnapshots(r *reader) {
	r.drives("12m")
	r.start("--data 3 --parity 2", "")
	r.shell("head -c 8M /dev/urandom >/srv/tank/old && msrfs snapshot create /srv/tank monday && rm /srv/tank/old")
	r.sees(r.expect(1, "head -c 100M /dev/urandom >/srv/tank/filler"), "No space left on device")
	r.sees(r.shell(status), "snapshot delete", "monday")
	r.follow(0, "msrfs snapshot delete /srv/tank monday")
	r.follow(0, wait)
	r.files["after"] = rig.WriteFile(r.t, r.Path("after"), 3, 4*rig.MiB)
	r.shell("rm /srv/tank/filler")
	r.whole()
}

func stateDirectory(r *reader) {
	r.start("", "")
	r.shell(unmount + " && rm -r home && " + mountAll)
	r.whole()
	r.shell(unmount)
	r.follow(0, "msrfs mount --state /var/tmp/tank /mnt/d[1-6] /srv/tank")
	r.whole()
}

// goStale leaves only disks that missed a change, and returns the index that knows it.
func (r *reader) goStale() (index string) {
	r.start("", "")
	r.shell(unmount)
	r.hide("456")
	r.shell(mountAll)
	rig.WriteFile(r.t, r.Path("later"), 3, rig.MiB)
	r.shell(unmount)
	r.show("456")
	r.hide("123")
	found, err := filepath.Glob(r.at("/home/msrfs/*/index"))
	rig.Check(r.t, err)
	r.sees(r.follow(exitFailed, mountAll), "stale", found[0])
	return found[0]
}

func staleDisks(r *reader) {
	r.goStale()
	r.show("1")
	r.follow(0, mountAll)
	r.shell("test -s /srv/tank/later && " + unmount)
}

func staleDisksAreAllThereIs(r *reader) {
	index := r.goStale()
	rig.Check(r.t, os.RemoveAll(index))
	r.follow(0, mountAll)
	r.intact()
}

func mountedApart(r *reader) {
	r.start("", "")
	r.shell(unmount)
	other := rig.Files{}
	for _, side := range []struct {
		away, name string
		files      rig.Files
	}{{"456", "kept", r.files}, {"123", "given up", other}} {
		r.hide(side.away)
		r.shell("rm -r home && " + mountAll)
		side.files[side.name] = rig.WriteFile(r.t, r.Path(side.name), 3, rig.MiB)
		r.shell(unmount)
		r.show(side.away)
	}
	for name, file := range r.files {
		if name != "kept" {
			other[name] = file
		}
	}
	r.sees(r.expect(exitFailed, mountAll), "mounted apart", "--keep")
	r.follow(0, "msrfs extract --keep /mnt/d4 --to /rescue /mnt/d[1-6]")
	other.Verify(r.t, r.at("/rescue"))
	r.follow(0, "msrfs mount --keep /mnt/d1 /mnt/d[1-6] /srv/tank")
	r.follow(0, wait)
	r.whole()
	r.lose("123")
	r.intact()
}

func damagedJournal(r *reader) {
	r.start("", "")
	const doomed = "a name that only one record holds"
	r.shell("cd /srv/tank && mkdir '" + doomed + "' && sync .")
	r.files["later"] = rig.WriteFile(r.t, r.Path("later"), 3, rig.MiB)
	r.shell(unmount + " && rm -r home")
	logs, err := filepath.Glob(r.at("/mnt/d?/journal/*"))
	rig.Check(r.t, err)
	for _, log := range logs {
		text, err := os.ReadFile(log)
		rig.Check(r.t, err)
		rig.Check(r.t, os.WriteFile(log, bytes.ReplaceAll(text, []byte(doomed), make([]byte, len(doomed))), 0o600))
	}
	r.sees(r.expect(exitFailed, mountAll), "--salvage")
	r.follow(exitFailed, "msrfs extract --to /rescue /mnt/d[1-6]")
	r.shell("rm -rf /rescue/lost+found")
	r.files.Verify(r.t, r.at("/rescue"))
	r.follow(0, "msrfs mount --salvage /mnt/d[1-6] /srv/tank")
	r.shell("rm -rf /srv/tank/lost+found")
	r.whole()
}
