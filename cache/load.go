package cache

import (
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
// after Close. If the key is written, deleted or cleared while load runs, the value may be out of date: it
// goes to the calls that are already waiting, but is not stored.
//
// A call whose ctx ends leaves at once, with ctx.Err(). load runs on a goroutine of its own, and may
// outlive the call that began it. Its context has the values of that call's, but ends only when no call
// waits any longer, which for a busy key may be never: so give load a timeout of its own. It may use the cache, but must not wait for a load of the same key.
//
// With [Config.RefreshAhead], a hit that finds less life than that also starts load in the background,
// unless it is running. If that fails the value stays, and the next hit tries again. Nobody sees that
// error, so load should log it. A panic that nobody waits for is logged through [slog.Default].
func (c *Cache) Load(ctx context.Context, dst []byte, key string, load func(context.Context) (value []byte, ttl time.Duration, err error)) ([]byte, error) {
	if ctx == nil || load == nil {
		return dst, errors.New("cache: Load with a nil context or a nil load function")
	}
	left, ok := c.made().ViewWithTTL(key, c.config.RefreshAhead != 0, func(value []byte) { dst = bytecache.Append(dst, value) })
	if !ok {
		dst, _, err := c.fetch(ctx, dst, key, load)
		return dst, err
	} else if c.wantsRefresh(key, left) {
		c.refresh(ctx, key, load)
	}
	return dst, nil
}

// GetOrLoad is [Cache.Load] with no context, and no refreshing. load runs on the goroutine of the call
// that began it. The others cannot stop waiting, so give it a deadline.
func (c *Cache) GetOrLoad(dst []byte, key string, load func() (value []byte, ttl time.Duration, err error)) ([]byte, error) {
	if load == nil {
		return dst, errors.New("cache: GetOrLoad with a nil load function")
	}
	if result, ok := c.made().Get(dst, key); ok {
		return result, nil
	}
	dst, _, err := c.fetchHere(dst, key, load)
	return dst, err
}

type loader = func(context.Context) ([]byte, time.Duration, error)

// fetch is Load after a miss.
func (c *Cache) fetch(ctx context.Context, dst []byte, key string, load loader) (result []byte, hasValue bool, err error) {
	for ; !hasValue; result, hasValue = c.store.Peek(dst, key) {
		if err := ctx.Err(); err != nil {
			return dst, false, err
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
				return dst, false, ctx.Err()
			}
		}
		return await(l, dst)
	}
	return result, true, nil
}

// fetchHere is GetOrLoad after a miss.
func (c *Cache) fetchHere(dst []byte, key string, load func() ([]byte, time.Duration, error)) (result []byte, hasValue bool, err error) {
	for ; !hasValue; result, hasValue = c.store.Peek(dst, key) {
		l, isNew := c.store.JoinLoad(key, nil)
		if isNew {
			c.run(l, load)
		}
		if l != nil {
			return await(l, dst)
		}
	}
	return result, true, nil
}

func (c *Cache) wantsRefresh(key string, left time.Duration) bool {
	return left != 0 && left < c.config.RefreshAhead && !c.store.IsLoading(key)
}

func (c *Cache) refresh(ctx context.Context, key string, load loader) {
	own, cancel := context.WithCancel(context.WithoutCancel(ctx))
	l := c.store.BeginRefresh(key, c.config.RefreshAhead, cancel)
	if l == nil {
		cancel()
		return
	}
	go func() {
		defer context.AfterFunc(c.open, cancel)()
		c.runInBackground(own, cancel, l, load)
	}()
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
	result = bytecache.LoadResult{Value: append([]byte{}, value...), Err: c.store.Set(l.Key, value, ttl, l)}
}

func await(l *bytecache.Load, dst []byte) (_ []byte, hasValue bool, _ error) {
	if <-l.Done; l.Result.Panicked {
		panic(l.Result.Err)
	}
	return append(dst, l.Result.Value...), l.Result.Value != nil, l.Result.Err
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
