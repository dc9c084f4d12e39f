package cache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
)

// Load is [Cache.Get], but on a miss it calls load, stores the value that load returns for its ttl, and
// appends that to dst.
//
// Calls that miss the same key together share one call of load, and all get its result. If it fails,
// nothing is stored, and each returns dst and the error. If it panics, they all do, with an error that
// describes it. If the value cannot be stored, each returns it with the error from [Cache.Set]; so too
// after Close. If the key is set, deleted or cleared while load runs, the value may be out of date: it
// goes to the calls that are already waiting, but is not stored.
//
// A call whose ctx ends leaves at once, with ctx.Err(). load runs on a goroutine of its own, and may
// outlive the call that began it. Its context has the values of that call's, but ends only when no call
// waits any longer. It may use the cache, but must not wait for a load of the same key.
//
// With [Config.RefreshAhead], a hit that finds less life than that also starts load in the background,
// unless it is running. If that fails the value stays, and the next hit tries again. Nobody sees that
// error, so load should log it. A panic that nobody waits for is logged through [slog.Default].
func (c *Cache) Load(ctx context.Context, dst []byte, key string, load func(context.Context) (value []byte, ttl time.Duration, err error)) ([]byte, error) {
	if ctx == nil || load == nil {
		return dst, errors.New("cache: Load with a nil context or a nil load function")
	}
	result, ok := c.getAndRefresh(ctx, dst, key, load)
	for ; !ok; result, ok = c.store.Peek(dst, key) {
		if err := ctx.Err(); err != nil {
			return dst, err
		}
		shared, cancel := context.WithCancel(context.WithoutCancel(ctx))
		l, isNew := c.store.JoinLoad(key, cancel)
		if isNew {
			go c.runInBackground(shared, cancel, l, load)
		} else if cancel(); l == nil {
			continue
		}
		select {
		case <-l.Done:
		case <-ctx.Done():
			if c.store.LeaveLoad(l) {
				return dst, ctx.Err()
			}
		}
		return await(l, dst)
	}
	return result, nil
}

// GetOrLoad is [Cache.Load] with no context, and no refreshing. load runs on the goroutine of the call
// that began it. The others cannot stop waiting, so give it a deadline.
func (c *Cache) GetOrLoad(dst []byte, key string, load func() (value []byte, ttl time.Duration, err error)) ([]byte, error) {
	if load == nil {
		return dst, errors.New("cache: GetOrLoad with a nil load function")
	}
	result, ok := c.made().Get(dst, key)
	for ; !ok; result, ok = c.store.Peek(dst, key) {
		l, isNew := c.store.JoinLoad(key, nil)
		if isNew {
			c.run(l, load)
		}
		if l != nil {
			return await(l, dst)
		}
	}
	return result, nil
}

type loader = func(context.Context) ([]byte, time.Duration, error)

func (c *Cache) getAndRefresh(ctx context.Context, dst []byte, key string, load loader) ([]byte, bool) {
	if c.config.RefreshAhead == 0 {
		return c.made().Get(dst, key)
	}
	result, left, ok := c.store.GetWithTTL(dst, key)
	if left != 0 && left < c.config.RefreshAhead && !c.store.IsLoading(key) {
		own, cancel := context.WithCancel(context.WithoutCancel(ctx))
		if l := c.store.BeginRefresh(key, c.config.RefreshAhead, cancel); l == nil {
			cancel()
		} else {
			go func() {
				defer context.AfterFunc(c.open, cancel)()
				c.runInBackground(own, cancel, l, load)
			}()
		}
	}
	return result, ok
}

func (c *Cache) runInBackground(ctx context.Context, cancel context.CancelFunc, l *bytecache.Load, load loader) {
	defer cancel()
	c.run(l, func() ([]byte, time.Duration, error) { return load(ctx) })
}

var errGoexit = errors.New("cache: the load function ended its goroutine, by runtime.Goexit")

// run calls load, stores its value, and ends l, however load ends.
func (c *Cache) run(l *bytecache.Load, load func() ([]byte, time.Duration, error)) {
	result := bytecache.LoadResult{Err: errGoexit}
	defer func() {
		if p := recover(); p != nil {
			result = bytecache.LoadResult{Err: &loadPanic{p, debug.Stack()}, Panicked: true}
		}
		if awaited := c.store.EndLoad(l, result); result.Panicked && !awaited {
			slog.Error("quarry/cache: a load panicked, and no call was waiting for it", "panic", result.Err)
		}
	}()
	value, ttl, err := load()
	if err != nil {
		result.Err = err
		return
	}
	result = bytecache.LoadResult{Value: bytes.Clone(value), Err: c.store.Set(l.Key, value, ttl, l)}
}

func await(l *bytecache.Load, dst []byte) ([]byte, error) {
	if <-l.Done; l.Result.Panicked {
		panic(l.Result.Err)
	}
	return append(dst, l.Result.Value...), l.Result.Err
}

// loadPanic is what the calls that shared a load panic with.
type loadPanic struct {
	value any
	stack []byte
}

func (p *loadPanic) Error() string { return fmt.Sprintf("%v\n\n%s", p.value, p.stack) }

func (p *loadPanic) Unwrap() error {
	err, _ := p.value.(error)
	return err
}
