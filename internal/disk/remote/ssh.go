package remote

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	defaultCommand = "ssh -T -o BatchMode=yes -o ServerAliveInterval=15"
	// exitGrace is how long ssh gets to say why it is ending.
	exitGrace = time.Second
	// lastWordsBytes is how much of ssh's standard error is kept.
	lastWordsBytes = 1024
	// commandNotFound is the exit code of a shell, here or there, that found no such program.
	commandNotFound = 127
)

// sshProcess is a transport through a running ssh.
type sshProcess struct {
	cmd      *exec.Cmd
	to, from *os.File
	exited   chan struct{}
	stderr   tail
}

// startSSH hands command to the shell, since it is the user's own. The address
// goes in as arguments, which the shell passes on and does not read.
func startSSH(command string, a address) (transport, error) {
	stdin, to, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = stdin.Close() }()
	from, stdout, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, to.Close())
	}
	defer func() { _ = stdout.Close() }()

	cmd := exec.Command("/bin/sh", append([]string{"-c", command + ` "$@"`, "--ssh-command"}, a.sshArguments("serve")...)...)
	p := &sshProcess{cmd: cmd, to: to, from: from, exited: make(chan struct{})}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, &p.stderr
	// In a session of its own ssh cannot prompt, and it outlives a Ctrl-C for long
	// enough to carry the last commit.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	// A ControlMaster that stays behind keeps standard error open.
	cmd.WaitDelay = exitGrace / 2
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, to.Close(), from.Close())
	}
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

func (p *sshProcess) Read(b []byte) (int, error)  { return p.from.Read(b) }
func (p *sshProcess) Write(b []byte) (int, error) { return p.to.Write(b) }

// Close ends the whole process group, which holds any ProxyCommand too.
func (p *sshProcess) Close() error {
	select {
	case <-p.exited:
	default:
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
	}
	return errors.Join(p.to.Close(), p.from.Close())
}

func (p *sshProcess) LastWords() string {
	select {
	case <-p.exited:
	case <-time.After(exitGrace):
		return p.stderr.String()
	}
	words := fmt.Sprintf("ssh ended with %v", p.cmd.ProcessState)
	if said := p.stderr.String(); said != "" {
		words += ": " + said
	}
	if p.cmd.ProcessState.ExitCode() == commandNotFound {
		words += "; install ssh here, and msrfs on the far side's PATH"
	}
	return words
}

// tail keeps the end of what is written to it.
type tail struct {
	// mostBytes is zero for lastWordsBytes.
	mostBytes int
	mu        sync.Mutex
	text      []byte
}

func (t *tail) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, b...)
	t.text = t.text[max(len(t.text)-cmp.Or(t.mostBytes, lastWordsBytes), 0):]
	return len(b), nil
}

// String returns the text as one line.
func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.Join(strings.Fields(string(t.text)), " ")
}
