package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// pollInterval is how often the server is asked whether a collection has ended.
const pollInterval = 50 * time.Millisecond

// measure takes one server from its start to its exit.
func measure(ctx context.Context, cfg config, binary string, c *contender) (res result, err error) {
	// This bounds the fill, the warm-up and the measurement, and kills the server.
	fillTime := time.Minute + time.Duration(cfg.entries)*20*time.Microsecond
	ctx, cancel := context.WithTimeout(ctx, fillTime+2*cfg.maxDuration)
	defer cancel()

	data := newDataset(cfg.entries, cfg.seed)
	start := time.Now()
	srv, err := startServer(ctx, binary, cfg, c, data)
	if err != nil {
		return res, cmp.Or(ctx.Err(), err)
	}
	res[fillSeconds] = time.Since(start).Seconds()
	c.settings = srv.settings

	if err = drive(ctx, cfg, srv, data, &res); err != nil {
		return res, errors.Join(cmp.Or(ctx.Err(), err), srv.kill())
	}
	res[peakMiB] = float64(srv.peakRSS()) / (1 << 20)
	return res, srv.stop()
}

// drive warms the server up and measures it.
func drive(ctx context.Context, cfg config, srv *server, data *dataset, res *result) error {
	cache, err := fetch[cacheStats](ctx, srv, "cache")
	if err != nil {
		return err
	}
	if cache.Entries != cfg.entries {
		return fmt.Errorf("the server holds %d entries, want %d", cache.Entries, cfg.entries)
	}
	filled, err := fetch[gcStats](ctx, srv, "gc")
	if err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	l, ctx := startLoad(ctx, srv.addr, data, cfg)

	// By the end of a collection under load, Go's heap has grown to its full
	// size, so its first page faults are not measured.
	var before, after gcStats
	before, err = await(ctx, srv, l, filled, 1, cfg.minDuration/10, cfg.maxDuration)
	start := time.Now()
	if err == nil {
		l.record()
		after, err = await(ctx, srv, l, before, cfg.collections, cfg.minDuration, cfg.maxDuration)
	}
	elapsed := time.Since(start)
	if err != nil {
		cancel()
	}
	latencies, loadErr := l.stop()
	if err := errors.Join(loadErr, err); err != nil {
		return err
	}
	if len(latencies) == 0 {
		return errors.New("no request was answered in the time measured")
	}

	res[seconds] = elapsed.Seconds()
	res[requestsPerSecond] = float64(len(latencies)) / elapsed.Seconds()
	res[p50] = percentile(latencies, 500).Seconds() * 1e3
	res[p99] = percentile(latencies, 990).Seconds() * 1e3
	res[p999] = percentile(latencies, 999).Seconds() * 1e3
	res[slowest] = percentile(latencies, 1000).Seconds() * 1e3
	res[collections] = float64(after.Cycles - before.Cycles)
	res[gcMicrosPerRequest] = (after.CPUSeconds - before.CPUSeconds) * 1e6 / float64(len(latencies))
	res[gcSeconds] = after.CPUSeconds - before.CPUSeconds
	return nil
}

// await returns as a collection ends, once at least n have ended since from and
// the shortest time has passed. It gives up, without an error, at the longest
// time or when the load has spent its requests.
func await(ctx context.Context, srv *server, l *load, from gcStats, n int, shortest, longest time.Duration) (gcStats, error) {
	start, last := time.Now(), from
	tick := time.NewTicker(pollInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return last, ctx.Err()
		case <-tick.C:
		}
		now, err := fetch[gcStats](ctx, srv, "gc")
		if err != nil {
			return last, err
		}
		elapsed := time.Since(start)
		justEnded := now.Cycles > last.Cycles
		if justEnded && now.Cycles-from.Cycles >= n && elapsed >= shortest || elapsed >= longest || l.spent.Load() {
			return now, nil
		}
		last = now
	}
}

// percentile returns the least of the sorted values that at least perMille
// thousandths of them do not exceed.
func percentile(sorted []time.Duration, perMille int64) time.Duration {
	return sorted[(int64(len(sorted))*perMille+999)/1000-1]
}
