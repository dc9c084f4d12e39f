package histories

import (
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// version names a value. Each is written once, and 0 is none.
type version uint64

type verb int

const (
	get verb = iota
	set
	remove
	add
	swap
)

// call is an operation on one key. Its output is the version read or swapped out, or for a removal or
// an addition, 1 if there was one.
type call struct {
	verb    verb
	key     int
	written version
}

// model is a register for each key. If mayEvict is set, any call may find that its key has
// gone, but a value that has gone never comes back.
func model(mayEvict bool) porcupine.Model {
	return porcupine.Model{
		Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
			byKey := map[int][]porcupine.Operation{}
			for _, op := range history {
				byKey[op.Input.(call).key] = append(byKey[op.Input.(call).key], op)
			}
			return slices.Collect(maps.Values(byKey))
		},
		Init: func() any { return version(0) },
		Step: func(state, input, output any) (bool, any) {
			held, c, found := state.(version), input.(call), output.(version)
			evicted := mayEvict && found == 0
			switch c.verb {
			case set:
				return true, c.written
			case add:
				if found == 1 {
					return held != 0, held
				}
				return held == 0 || evicted, c.written
			case swap:
				return held == found || evicted, c.written
			case remove:
				return min(held, 1) == found || evicted, version(0)
			}
			return held == found || evicted, found
		},
	}
}

type store interface {
	Set(key string, value []byte, ttl time.Duration) error
	Get(dst []byte, key string) ([]byte, bool)
	View(key string, f func([]byte)) bool
	Delete(key string) bool
	Add(key string, value []byte, ttl time.Duration) (bool, error)
	Update(key string, f func([]byte, bool) ([]byte, time.Duration, error)) error
	Touch(key string, ttl time.Duration) (bool, error)
}

// load describes a run. Half its calls go to a few keys.
type load struct {
	keys, calls int
	lengths     []int // the longest value in each part of the run
}

func (l load) record(t *testing.T, s store) []porcupine.Operation {
	const clients, hotKeys = 6, 8
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(clients)) // so that the OS stops them anywhere
	seed := testutil.Seed(t)
	var clock atomic.Int64
	var histories [clients][]porcupine.Operation
	var team sync.WaitGroup
	for client := range clients {
		team.Go(func() {
			rng, buffer := rand.New(rand.NewPCG(seed, uint64(client))), make([]byte, slices.Max(l.lengths))
			for i := range l.calls {
				c, found := call{key: rng.IntN([]int{hotKeys, l.keys}[rng.IntN(2)])}, version(0)
				key, read := strconv.Itoa(c.key), func(value []byte) { found = version(binary.LittleEndian.Uint64(value)) }
				began := clock.Add(1)
				longest := l.lengths[i*len(l.lengths)/l.calls]
				value := binary.LittleEndian.AppendUint64(buffer[:0], uint64(began))[:longest/2+rng.IntN(longest/2)]
				switch op := rng.IntN(10); {
				case op < 2:
					c.verb, c.written = set, version(began)
					assert.NoError(t, s.Set(key, value, 0))
				case op < 3:
					c.verb, c.written = add, version(began)
					if added, err := s.Add(key, value, 0); assert.NoError(t, err) && !added {
						found = 1
					}
				case op < 4:
					c.verb, c.written = swap, version(began)
					_, err := s.Touch(key, time.Hour) // which must bring no value back
					assert.NoError(t, errors.Join(err, s.Update(key, func(old []byte, present bool) ([]byte, time.Duration, error) {
						if found = 0; present {
							read(old)
						}
						return value, cache.KeepTTL, nil
					})))
				case op < 5:
					if c.verb = remove; s.Delete(key) {
						found = 1
					}
				case op < 7:
					s.View(key, func(value []byte) { runtime.Gosched(); read(value) })
				default:
					if value, ok := s.Get(buffer[:0], key); ok {
						read(value)
					}
				}
				histories[client] = append(histories[client], porcupine.Operation{ClientId: client, Input: c, Call: began, Output: found, Return: clock.Add(1)})
			}
		})
	}
	team.Wait()
	return slices.Concat(histories[:]...)
}

func open(t *testing.T, maxBytes int64) *cache.Cache {
	c, err := cache.New(cache.Config{MaxBytes: maxBytes})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
	return c
}

// The tables grow throughout.
func TestWithRoomNothingIsLost(t *testing.T) {
	c := open(t, 32<<20)
	history := load{keys: 20_000, calls: 15_000, lengths: []int{64, 400}}.record(t, c)
	require.Zero(t, c.Stats().Evictions)
	assert.True(t, porcupine.CheckOperations(model(false), history))
}

// The sizes shift, so entries and tables are moved too.
func TestWithEvictionNothingComesBack(t *testing.T) {
	c := open(t, 2<<20)
	history := load{keys: 20_000, calls: 20_000, lengths: []int{400, 4000, 1000, 16_000, 400}}.record(t, c)
	require.Greater(t, c.Stats().Evictions, int64(10_000))
	assert.True(t, porcupine.CheckOperations(model(true), history))
	assert.False(t, porcupine.CheckOperations(model(false), history), "the strict model can fail")
}

// dropsWrites is the commonest fault of a concurrent cache.
type dropsWrites struct{ *cache.Cache }

func (c dropsWrites) Set(key string, value []byte, ttl time.Duration) error {
	if binary.LittleEndian.Uint64(value)%31 == 0 {
		return nil
	}
	return c.Cache.Set(key, value, ttl)
}

func TestADroppedWriteIsNoEviction(t *testing.T) {
	history := load{keys: 100, calls: 2000, lengths: []int{64}}.record(t, dropsWrites{open(t, 1<<20)})
	assert.False(t, porcupine.CheckOperations(model(true), history))
}
