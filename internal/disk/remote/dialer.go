package remote

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	// answerLimit bounds the steps that no caller's deadline can end: logging in,
	// opening and closing.
	answerLimit = 30 * time.Second
	// After each failed login the wait doubles, from firstBackoff to maxBackoff.
	firstBackoff = 250 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// parkTime is how long a link outlasts its use. A directory that is missing or
	// unfit is looked at every second, and each look must not cost a login.
	parkTime = 5 * time.Second
	// maxLogins bounds the logins under way to one host. sshd drops connections at random
	// once ten have yet to authenticate (MaxStartups), and two volumes may start at once.
	maxLogins = 5
)

// Dialer opens directories and ssh:// URLs alike.
type Dialer struct {
	dial func(address) (transport, error)

	mu sync.Mutex
	// These hold at most one entry for each disk that has been asked for.
	parked  map[address]*parking
	outages map[address]*outage
	logins  map[string]chan struct{}
}

type parking struct{ link *link }

// outage is a run of failed logins.
type outage struct {
	cause   error
	backoff time.Duration
	retryAt time.Time
}

// NewDialer returns a Dialer that logs in with sshCommand, a line for the shell
// to which the port, host and remote command are appended. "" means plain ssh.
func NewDialer(sshCommand string) *Dialer {
	command := cmp.Or(strings.TrimSpace(sshCommand), defaultCommand)
	return newDialer(func(a address) (transport, error) { return startSSH(command, a) })
}

func newDialer(dial func(address) (transport, error)) *Dialer {
	return &Dialer{dial: dial, parked: map[address]*parking{}, outages: map[address]*outage{}, logins: map[string]chan struct{}{}}
}

// Opener returns the Open of a new Dialer.
func Opener(sshCommand string) disk.Opener { return NewDialer(sshCommand).Open }

// Open is a disk.Opener. After a failed login it gives the same error at once,
// until it is time to try again.
func (d *Dialer) Open(path string, create bool) (disk.Backend, error) {
	if !disk.IsRemote(path) {
		return disk.OpenDir(path, create)
	}
	a, err := parseAddress(path)
	if err != nil {
		return nil, err
	}
	if l := d.unpark(a, nil); l != nil {
		// A parked link may have died unnoticed, which says nothing about a new one.
		if b, err := d.openOn(l, a, path, create); !l.isDropped() {
			return b, err
		}
	}
	l, err := d.login(a)
	if err != nil {
		return nil, fmt.Errorf("reach %s: %w", path, err)
	}
	return d.openOn(l, a, path, create)
}

// RetryNow cuts every backoff short, for when someone says that a disk is back.
func (d *Dialer) RetryNow() {
	d.mu.Lock()
	defer d.mu.Unlock()
	clear(d.outages)
}

func (d *Dialer) openOn(l *link, a address, url string, create bool) (disk.Backend, error) {
	defer l.limit(answerLimit)()
	b := &backend{link: l, url: url, host: strings.ToLower(a.host), park: func() { d.park(a, l) }}
	if err := b.call("Open", &Request{Create: create}, &Reply{}); err != nil {
		b.park()
		return nil, err
	}
	return b, nil
}

func (d *Dialer) login(a address) (l *link, err error) {
	if err := d.claimAttempt(a); err != nil {
		return nil, err
	}
	l, err = d.connectInTurn(a)

	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		delete(d.outages, a)
		return l, nil
	}
	backoff := firstBackoff
	if o := d.outages[a]; o != nil {
		backoff = min(2*o.backoff, maxBackoff)
	}
	d.outages[a] = &outage{cause: err, backoff: backoff, retryAt: time.Now().Add(backoff)}
	return nil, err
}

func (d *Dialer) connectInTurn(a address) (*link, error) {
	host := strings.ToLower(a.host)
	d.mu.Lock()
	turns := d.logins[host]
	if turns == nil {
		turns = make(chan struct{}, maxLogins)
		d.logins[host] = turns
	}
	d.mu.Unlock()
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-time.After(answerLimit):
		return nil, fmt.Errorf("%w: earlier logins to %s have had no answer", disk.ErrGone, a.host)
	}
	t, err := d.dial(a)
	if err != nil {
		return nil, fmt.Errorf("%w: start ssh: %s", disk.ErrGone, err.Error())
	}
	return connect(t, answerLimit)
}

// claimAttempt lets one login at a time through during an outage.
func (d *Dialer) claimAttempt(a address) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	o := d.outages[a]
	if o == nil {
		return nil
	}
	if time.Now().Before(o.retryAt) {
		return o.cause
	}
	o.retryAt = time.Now().Add(answerLimit)
	return nil
}

var errUnused = errors.New("the link was no longer in use")

func (d *Dialer) park(a address, l *link) {
	if l.isDropped() {
		return
	}
	p := &parking{l}
	d.mu.Lock()
	displaced := d.parked[a]
	d.parked[a] = p
	d.mu.Unlock()
	if displaced != nil {
		_ = displaced.link.drop(errUnused)
	}
	time.AfterFunc(parkTime, func() {
		if d.unpark(a, p) != nil {
			_ = l.drop(errUnused)
		}
	})
}

// unpark takes the link parked for a. If only is set, it takes no other.
func (d *Dialer) unpark(a address, only *parking) *link {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.parked[a]
	if p == nil || only != nil && p != only {
		return nil
	}
	delete(d.parked, a)
	return p.link
}
