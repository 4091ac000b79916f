package daemon

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/admin"
)

const metricsRetry = 2 * time.Second

// serveMetrics serves them until stop is called. At boot the address may be taken, or not
// yet this machine's. That must not keep files from anyone, so it is tried until it is free.
func (d *daemon) serveMetrics() (stop func()) {
	listener, err := net.Listen("tcp", d.config.Metrics)
	if err != nil {
		message := fmt.Sprintf("metrics are not served: %v. Free that address, or give --metrics another", err)
		d.volume.noMetrics.Store(&message)
		d.log.Warn(message)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		for err != nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(metricsRetry):
				listener, err = net.Listen("tcp", d.config.Metrics)
			}
		}
		d.volume.noMetrics.Store(nil)
		defer admin.ServeMetrics(listener, d.volume.Status)()
		d.log.Info("serving metrics", "url", fmt.Sprintf("http://%s/metrics", listener.Addr()))
		<-ctx.Done()
	})
	return func() {
		cancel()
		serving.Wait()
	}
}
