package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
	"github.com/puzpuzpuz/xsync/v4"
	"github.com/tinylib/msgp/msgp"

	"github.com/quarry-alloc/quarry/cache"
)

type record struct {
	Name, Email, City string
	Scores            []int32
	Joined            time.Time
}

// store is one goroutine's way to a map. One that keeps Go values takes the record that it is given, and
// shares the one that it returns.
type store interface {
	get(id uint64) (record, bool)
	set(id uint64, r record) error
}

// A contender opens a map with room for so many records, and returns a maker of stores.
type contender struct {
	name  string
	keeps bool // the records' memory, so each that it is given must be new
	open  func(records int) (func() store, error)
}

var contenders = []contender{
	{"Typed", false, openTyped},
	{"otter", true, func(records int) (func() store, error) {
		c, err := otter.New(&otter.Options[uint64, record]{MaximumSize: 2 * records})
		return func() store { return otterStore{c} }, err
	}},
	{"sync.Map", true, func(int) (func() store, error) { return always(new(syncMap)) }},
	{"xsync", true, func(int) (func() store, error) { return always(xsyncMap{xsync.NewMap[uint64, record]()}) }},
	{"RWMutex", true, func(int) (func() store, error) { return always(&lockedMap{all: map[uint64]record{}}) }},
	{"Cache+json", false, openEncoded(appendJSON, func(b []byte) (r record, err error) { return r, json.Unmarshal(b, &r) })},
	{"Cache+msgpack", false, openEncoded(appendMsgpack, readMsgpack)},
}

func always(s store) (func() store, error) { return func() store { return s }, nil }

func roomFor(records int) cache.Config { return cache.Config{MaxBytes: int64(records)*400 + 8<<20} }

type typedStore struct{ *cache.Typed[uint64, record] }

func openTyped(records int) (func() store, error) {
	c, err := cache.NewTyped[uint64, record](roomFor(records))
	return func() store { return typedStore{c} }, err
}

func (s typedStore) get(id uint64) (record, bool)  { return s.Get(id) }
func (s typedStore) set(id uint64, r record) error { return s.Set(id, r, 0) }

type otterStore struct{ *otter.Cache[uint64, record] }

func (s otterStore) get(id uint64) (record, bool) { return s.GetIfPresent(id) }
func (s otterStore) set(id uint64, r record) error {
	s.Set(id, r)
	return nil
}

type syncMap struct{ sync.Map }

func (s *syncMap) get(id uint64) (record, bool) {
	found, _ := s.Load(id)
	r, ok := found.(record)
	return r, ok
}

func (s *syncMap) set(id uint64, r record) error {
	s.Store(id, r)
	return nil
}

type xsyncMap struct{ *xsync.Map[uint64, record] }

func (s xsyncMap) get(id uint64) (record, bool) { return s.Load(id) }
func (s xsyncMap) set(id uint64, r record) error {
	s.Store(id, r)
	return nil
}

type lockedMap struct {
	mu  sync.RWMutex
	all map[uint64]record
}

func (s *lockedMap) get(id uint64) (record, bool) {
	s.mu.RLock()
	r, ok := s.all[id]
	s.mu.RUnlock()
	return r, ok
}

func (s *lockedMap) set(id uint64, r record) error {
	s.mu.Lock()
	s.all[id] = r
	s.mu.Unlock()
	return nil
}

// encodedStore encodes into a buffer that it keeps, and decodes in place.
type encodedStore struct {
	cache  *cache.Cache
	encode func([]byte, record) ([]byte, error)
	decode func([]byte) (record, error)
	key    [8]byte
	buffer []byte
	_      [128]byte
}

func openEncoded(encode func([]byte, record) ([]byte, error), decode func([]byte) (record, error)) func(int) (func() store, error) {
	return func(records int) (func() store, error) {
		c, err := cache.New(roomFor(records))
		return func() store { return &encodedStore{cache: c, encode: encode, decode: decode} }, err
	}
}

func (s *encodedStore) keyOf(id uint64) string {
	return cache.Key(binary.LittleEndian.AppendUint64(s.key[:0], id))
}

func (s *encodedStore) get(id uint64) (r record, ok bool) {
	s.cache.View(s.keyOf(id), func(b []byte) {
		var err error
		r, err = s.decode(b)
		ok = err == nil
	})
	return r, ok
}

func (s *encodedStore) set(id uint64, r record) (err error) {
	if s.buffer, err = s.encode(s.buffer[:0], r); err != nil {
		return err
	}
	return s.cache.Set(s.keyOf(id), s.buffer, 0)
}

func appendJSON(_ []byte, r record) ([]byte, error) { return json.Marshal(r) }

// These make the calls that msgp's generator would for a tuple, which is its fastest form.
func appendMsgpack(b []byte, r record) ([]byte, error) {
	b = msgp.AppendString(msgp.AppendString(msgp.AppendString(msgp.AppendArrayHeader(b, 5), r.Name), r.Email), r.City)
	b = msgp.AppendArrayHeader(b, uint32(len(r.Scores)))
	for _, score := range r.Scores {
		b = msgp.AppendInt32(b, score)
	}
	return msgp.AppendTime(b, r.Joined), nil
}

func readMsgpack(b []byte) (r record, err error) {
	fields, b, err := msgp.ReadArrayHeaderBytes(b)
	if err != nil || fields != 5 {
		return r, errors.New("not a record")
	}
	for _, text := range [...]*string{&r.Name, &r.Email, &r.City} {
		if *text, b, err = msgp.ReadStringBytes(b); err != nil {
			return r, err
		}
	}
	n, b, err := msgp.ReadArrayHeaderBytes(b)
	r.Scores = make([]int32, n)
	for i := 0; i < len(r.Scores) && err == nil; i++ {
		r.Scores[i], b, err = msgp.ReadInt32Bytes(b)
	}
	if err == nil {
		r.Joined, _, err = msgp.ReadTimeBytes(b)
	}
	return r, err
}
