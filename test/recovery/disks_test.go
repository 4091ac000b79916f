package recovery

import (
	"os"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func unplugged(r *reader) {
	r.start("", "")
	r.lose("3")
	r.files["meanwhile"] = rig.WriteFile(r.t, r.Path("meanwhile"), 3, rig.MiB)
	r.show("3")
	r.follow(0, wait)
	if rebuilt := r.Status().Repair.RebuiltBytes; rebuilt == 0 || rebuilt > rig.MiB/2 {
		r.t.Errorf("%d bytes were rebuilt, and the disk missed a third of a MiB", rebuilt)
	}
	r.whole()
}

func newDriveInPlace(r *reader) {
	r.drives("32m")
	r.start("", "")
	r.shell("umount -l /mnt/d3")
	r.untilDisk("/mnt/d3", report.DiskMissing)
	r.drive("/mnt/d3", "32m")
	r.Until("it is rebuilt with no command", func(s report.Status) bool { return s.State == report.Healthy })
	r.whole()
}

func newDriveElsewhere(r *reader) {
	r.start("", "")
	r.lose("3")
	r.follow(0, replace)
	r.lose("456")
	r.intact()
}

func spareTakesOver(r *reader) {
	r.start("", "--spare-after 1s")
	r.follow(0, "msrfs add --spare /srv/tank /mnt/d7")
	r.hide("3")
	r.untilDisk("/mnt/d7", report.DiskOnline)
	r.whole()
}

func freeSpaceTakesOver(r *reader) {
	r.start("--data 3 --parity 2", "--spare-after 1s")
	var holder string
	for _, d := range r.Status().Disks {
		if d.ShardBytes > 0 {
			holder = d.Path[len(d.Path)-1:]
		}
	}
	r.lose(holder)
	r.Until("it is rebuilt with no command", func(s report.Status) bool { return s.State == report.Healthy && s.Repair.RebuiltBytes > 0 })
	r.intact()
}

func bareMountPoint(r *reader) {
	r.drives("32m")
	r.start("", "")
	r.shell("umount -l /mnt/d3")
	r.sees(r.follow(exitReduced, wait), "Mount the drive of")
	r.shell("test -z \"$(ls /mnt/d3)\"")
	r.sees(r.follow(0, "msrfs replace /srv/tank /mnt/d3"), "warning")
	r.whole()
}

func (r *reader) startWithAReadOnlyDrive() {
	r.drives("32m")
	r.start("", "")
	r.shell(unmount + " && mount -o remount,ro /mnt/d3 && " + mountAll)
	r.untilDisk("/mnt/d3", report.DiskFaulted)
}

func readOnlyDriveIsMended(r *reader) {
	r.startWithAReadOnlyDrive()
	r.files["meanwhile"] = rig.WriteFile(r.t, r.Path("meanwhile"), 3, rig.MiB)
	r.follow(0, "msrfs offline /srv/tank /mnt/d3")
	r.shell("mount -o remount,rw /mnt/d3")
	r.follow(0, "msrfs online /srv/tank /mnt/d3")
	r.whole()
}

func failingDriveIsReplaced(r *reader) {
	r.startWithAReadOnlyDrive()
	r.drive("/mnt/d7", "32m")
	r.follow(0, replace)
	if costs := r.Status().Repair; costs.CopiedBytes == 0 || costs.RebuiltBytes > 0 {
		r.t.Errorf("the shards were not copied: %+v", costs)
	}
	r.whole()
}

func unmountWhileADriveHangs(r *reader) {
	drive := rig.Loop(r.t, "ext4", 32*rig.MiB)
	rig.Check(r.t, os.Symlink(drive.Dir, r.at("/mnt/d3")))
	r.start("", "--deadline 2s")
	thaw := drive.Freeze()
	r.files["meanwhile"] = rig.WriteFile(r.t, r.Path("meanwhile"), 3, rig.MiB)
	r.follow(0, unmount)
	thaw()
	r.shell("rm /mnt/d3 && " + mountAll)
	r.intact()
}

func (r *reader) replaceWithAFullDisk() {
	r.start("", "")
	r.lose("3")
	r.drive("/mnt/full", "16m")
	r.shell("mkdir /mnt/full/d && ln -s /mnt/full/d /mnt/d7 && fallocate -l 15M /mnt/full/other")
	r.sees(r.expect(exitReduced, replace), "Free some space on the filesystem of "+r.at("/mnt/d7"))
}

func newDiskFills(r *reader) {
	r.replaceWithAFullDisk()
	r.follow(exitReduced, wait)
	r.shell("rm /mnt/full/other")
	r.follow(0, wait)
	r.whole()
}

func newDiskFails(r *reader) {
	r.replaceWithAFullDisk()
	r.lose("7")
	r.follow(0, "msrfs replace /srv/tank /mnt/d7 /mnt/d8")
	r.whole()
}

func disksComeBack(r *reader) {
	r.start("", "")
	r.lose("3456")
	r.follow(exitLost, wait)
	r.expect(1, "touch /srv/tank/refused")
	r.show("3456")
	r.follow(0, wait)
	r.whole()
}

func oldDiskTakesOver(r *reader) {
	r.start("", "")
	r.lose("3")
	r.shell("mv /mnt/d3.away /mnt/old && mkdir /mnt/d3")
	r.Wait()
	r.lose("3456")
	r.follow(exitReduced, "msrfs replace /srv/tank /mnt/d3 /mnt/old")
	r.intact()
	r.shell("mkdir /mnt/d4 /mnt/d5 /mnt/d6")
	r.whole()
}

func copyTakesOver(r *reader) {
	r.start("", "")
	r.shell(unmount)
	r.hide("456")
	r.follow(0, "cp -a /mnt/d3 /mnt/d7")
	r.hide("3")
	r.follow(0, "msrfs mount /mnt/d[12] /mnt/d7 /srv/tank")
	r.intact()
}

func extractWhatRemains(r *reader) {
	r.start("", "")
	r.shell(unmount)
	r.hide("2356")
	r.sees(r.follow(exitFailed, "msrfs extract --to /rescue /mnt/d1 /mnt/d4"), "film.partial")
	r.shell("test -s /rescue/film.partial && test ! -e /rescue/film")
	for name, got := range rig.ReadTree(r.t, r.at("/rescue")) {
		if want, whole := r.files[name]; whole && got != want {
			r.t.Errorf("%s was saved under its own name, and is wrong", name)
		}
	}
}
