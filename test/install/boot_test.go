package install

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func asNobody(cmd *exec.Cmd) *exec.Cmd {
	const nobody = 65534
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return cmd
}

// planBoot returns what systemd makes of an fstab and of our unit, by the name of each unit.
func planBoot(t *testing.T, fstab string) map[string]string {
	t.Helper()
	dir := rig.Scratch(t)
	rig.Check(t, os.WriteFile(dir+"/fstab", []byte(fstab), 0o644))
	unit := strings.ReplaceAll(read(t, "../../packaging/msrfs@.service"), "@BINDIR@", "/usr/bin")
	rig.Check(t, os.WriteFile(dir+"/msrfs@.service", []byte(unit), 0o644))
	rig.Check(t, os.WriteFile(dir+"/nas.target", []byte("[Unit]\nWants=local-fs.target remote-fs.target msrfs@tank.service\n"), 0o644))
	rig.Exec(t, "env", "SYSTEMD_FSTAB="+dir+"/fstab", "/lib/systemd/system-generators/systemd-fstab-generator", dir, dir, dir)
	plan := rig.Start(t, asNobody(exec.Command("env", "SYSTEMD_UNIT_PATH="+dir+":", "SYSTEMD_LOG_TARGET=console",
		"systemd", "--test", "--system", "--no-pager", "--unit=nas.target"))).Wait()
	if plan.Code != 0 || strings.Contains(plan.Stderr, "cycle") {
		t.Fatalf("exit code %d: %s", plan.Code, plan.Stderr)
	}
	units := map[string]string{}
	for _, unit := range strings.Split(plan.Stdout, "-> Unit ") {
		name, settings, _ := strings.Cut(unit, ":\n")
		units[name] = settings
	}
	return units
}

func TestTheDocumentedFstabMountsTheVolumeAfterItsDrives(t *testing.T) {
	t.Parallel()
	fstab := regexp.MustCompile("(?s)### fstab\n+```\n(.*?)```").FindStringSubmatch(read(t, "../../docs/install.md"))[1]
	volume := planBoot(t, fstab)["srv-tank.mount"]
	expect.Contains(t, volume, "After: local-fs.target", "After: network-online.target", "After: mnt-d1.mount", "After: mnt-d3.mount", "TimeoutSec: infinity")
	if strings.Contains(volume, "Requires: mnt-") {
		t.Errorf("a dead drive would keep the volume from mounting:\n%s", volume)
	}

	drive, _, _ := strings.Cut(strings.Replace(fstab, "/srv/tank", "msrfs@tank.service", 1), "\n")
	expect.Contains(t, planBoot(t, drive+"\n")["msrfs@tank.service"], "After: local-fs.target", "After: mnt-d1.mount", "Restart: on-failure")
}

func TestTheUnitRestartsADaemonThatCrashedAndTheHookHearsOfIt(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format("--name", "tank")
	v.Flags = []string{"--on-event", `echo "$MSRFS_EVENT $MSRFS_MESSAGE" >>hooked`}
	v.Mount()
	v.Remount()
	v.Daemon().Signal(syscall.SIGABRT)
	code := v.Ended().Code
	if exempt := regexp.MustCompile(`(?m)^(RestartPrevent|Success)ExitStatus=.*\b` + strconv.Itoa(code) + `\b`); code == 0 ||
		exempt.MatchString(read(t, "../../packaging/msrfs@.service")) {
		t.Errorf("the unit does not restart after exit code %d", code)
	}
	v.Mount()
	v.Remount()
	v.Unmount()
	if hooked := read(t, filepath.Join(v.Dir, "hooked")); !strings.HasPrefix(hooked, "unclean-stop tank: ") || strings.Count(hooked, "\n") != 1 {
		t.Errorf("of one crash and three clean stops, the hook heard:\n%s", hooked)
	}
}

// autofs lets no other process group into a mount point that it is waiting on.
func TestTheDaemonLeavesItsCallersProcessGroupOnlyOnceItHasMounted(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	// The stand-in for ssh runs while the disks are being opened, and reaches nothing.
	v.Disks = append(v.Disks, "ssh://host.invalid/d")
	v.Must(v.MountArgs("--ssh-command", `cut -d' ' -f5 /proc/$PPID/stat >>`+v.Dir+`/groups; false`)...)
	defer v.Unmount()
	if early, _, _ := strings.Cut(read(t, v.Dir+"/groups"), "\n"); early != strconv.Itoa(unix.Getpgrp()) {
		t.Errorf("while mounting it was in the group %s, and its caller in %d", early, unix.Getpgrp())
	}
	pid := v.Status().PID
	if session, err := unix.Getsid(pid); err != nil || session != pid {
		t.Errorf("daemon %d is in the session %d, %v", pid, session, err)
	}
}

func TestABusyMetricsPortAndAnSELinuxLabelDoNotStopTheMount(t *testing.T) {
	t.Parallel()
	other, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Check(t, err)
	v := rig.New(t, 3)
	v.Format()
	r := v.Expect(0, v.MountArgs("--metrics", other.Addr().String(), "-o", `noexec,context="system_u:object_r:tmp_t:s0:c1,c2"`)...)
	defer v.Unmount()
	expect.Contains(t, r.Stderr, "warning: metrics are not served")
	expect.Contains(t, v.Must("status", "--check", v.Mnt), "metrics are not served")

	rig.Check(t, other.Close())
	v.Until("metrics are served", func(s report.Status) bool { return len(s.Problems) == 0 })
	expect.Contains(t, scrape(t, "http://"+other.Addr().String()+"/metrics"), "msrfs_disk_written_bytes_total{")
}

func scrape(t *testing.T, url string) string {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get(url)
	rig.Check(t, err)
	metrics, err := io.ReadAll(response.Body)
	rig.Check(t, err)
	rig.Check(t, response.Body.Close())
	return string(metrics)
}
