package main

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// The stages of a load, in order.
const (
	warming int32 = iota
	recording
	stopping
)

// A load is every client, each sending requests on a goroutine of its own.
type load struct {
	stage     atomic.Int32
	spent     atomic.Bool // a client has recorded its share of the most requests
	group     *errgroup.Group
	latencies [][]time.Duration // per client
}

// startLoad returns a context that is done if a client fails. The clients stop
// when ctx is done, if not before.
func startLoad(ctx context.Context, addr string, data *dataset, cfg config) (*load, context.Context) {
	l := &load{latencies: make([][]time.Duration, cfg.conns)}
	l.group, ctx = errgroup.WithContext(ctx)
	for id := range cfg.conns {
		l.group.Go(func() error {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
			if err != nil {
				return err
			}
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			l.latencies[id], err = l.drive(newClient(conn, id, data, cfg), cfg.maxRequests/cfg.conns)
			return err
		})
	}
	return l, ctx
}

// drive returns the latency of each request that began while recording. It sends
// at most quota requests in each stage.
func (l *load) drive(c *client, quota int) ([]time.Duration, error) {
	for n := 0; l.stage.Load() == warming; n++ {
		if n >= quota {
			l.spent.Store(true)
			time.Sleep(time.Millisecond)
		} else if err := c.step(); err != nil {
			return nil, err
		}
	}

	latencies := make([]time.Duration, 0, min(quota, 1<<16))
	// The clock is read once per request: its end is the start of the next.
	epoch, last := time.Now(), time.Duration(0)
	for l.stage.Load() == recording {
		if err := c.step(); err != nil {
			return nil, err
		}
		now := time.Since(epoch)
		latencies, last = append(latencies, now-last), now
		if len(latencies) == quota {
			l.spent.Store(true)
			break
		}
	}
	return latencies, nil
}

func (l *load) record() {
	l.spent.Store(false)
	l.stage.Store(recording)
}

// stop waits for the requests in flight, and returns every latency, sorted.
func (l *load) stop() ([]time.Duration, error) {
	l.stage.Store(stopping)
	if err := l.group.Wait(); err != nil {
		return nil, err
	}
	all := slices.Concat(l.latencies...)
	slices.Sort(all)
	return all, nil
}
