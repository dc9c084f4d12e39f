package apitest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// subject is the allocator under test, as one goroutine sees it. Its methods
// make a call, and verify all that the contract says about the result.
type subject struct {
	a   api.Allocator
	rng *rand.Rand
}

// violation is the panic with which a check gives up.
type violation struct{ error }

func require(ok bool, format string, args ...any) {
	if !ok {
		panic(violation{fmt.Errorf(format, args...)})
	}
}

// try runs a check, and returns the first violation or panic.
func try(a api.Allocator, seed uint64, check func(*subject)) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover().(type) {
		case nil:
		case violation:
			err = p.error
		default:
			err = fmt.Errorf("unexpected panic: %v\n%s", p, debug.Stack())
		}
	}()
	check(&subject{a, rand.New(rand.NewPCG(seed, 0))})
	return nil
}

// block is a live block that is filled to its cap with a pattern of its own.
type block struct {
	b   []byte
	tag uint64
}

// period is how often a pattern repeats. It divides no power of two, so that a
// copy to the wrong offset shows.
const period = 8 * 61

func pattern(tag uint64) (p [period]byte) {
	for i := 0; i < period; i += 8 {
		tag = tag*6364136223846793005 + 1442695040888963407
		binary.LittleEndian.PutUint64(p[i:], tag^tag>>32)
	}
	return p
}

func (s *subject) stamp(b []byte) block {
	tag := s.rng.Uint64()
	p, all := pattern(tag), b[:cap(b)]
	for n := copy(all, p[:]); n < len(all); n *= 2 {
		copy(all[n:], all[:n])
	}
	return block{b, tag}
}

// holds reports whether b starts as the block did when it was stamped.
func (k block) holds(b []byte) bool {
	p, n := pattern(k.tag), min(len(b), period)
	return bytes.Equal(b[:n], p[:n]) && bytes.Equal(b[n:], b[:len(b)-n])
}

func (k block) requireIntact() {
	require(k.holds(k.b[:cap(k.b)]), "a live block of %d bytes was overwritten", len(k.b))
}

func requireShape(call string, b []byte, err error, size, align int) {
	require(err == nil, "%s failed: %v", call, err)
	require(len(b) == size, "%s has len %d", call, len(b))
	require(aligned.Skip(mem.Start(b), mem.Size(max(align, aligned.Default))) == 0,
		"%s is misaligned, at %#x", call, mem.Start(b))
}

func (s *subject) requireFresh(method string, b []byte, err error, size, align int) {
	call := fmt.Sprintf("%s(%d, %d)", method, size, align)
	requireShape(call, b, err, size, align)
	good := s.a.GoodSize(size, align)
	require(cap(b) == good, "%s has cap %d, but GoodSize is %d", call, cap(b), good)
}

func (s *subject) alloc(size, align int) block {
	b, err := s.a.Alloc(size, align)
	s.requireFresh("Alloc", b, err, size, align)
	return s.stamp(b)
}

func (s *subject) allocZeroed(size, align int) block {
	b, err := s.a.AllocZeroed(size, align)
	s.requireFresh("AllocZeroed", b, err, size, align)
	require(bytes.Count(b[:cap(b)], []byte{0}) == cap(b), "AllocZeroed(%d, %d) is not zero up to its cap", size, align)
	return s.stamp(b)
}

func (s *subject) free(blocks ...block) {
	for _, k := range blocks {
		k.requireIntact()
		s.a.Free(k.b)
	}
}

func (s *subject) resize(k block, size int) block {
	call := fmt.Sprintf("Resize(cap %d, %d)", cap(k.b), size)
	b, ok := s.a.Resize(k.b, size)
	if !ok {
		require(size < 1 || size > cap(k.b), "%s failed within the block's cap", call)
		k.requireReturned(call, b)
		return k
	}
	require(mem.Start(b) == mem.Start(k.b), "%s moved the block", call)
	return s.requireKept(call, k, b, nil, size, 0)
}

func (s *subject) realloc(k block, size, align int) block {
	b, err := s.a.Realloc(k.b, size, align)
	return s.requireKept(fmt.Sprintf("Realloc(cap %d, %d, %d)", cap(k.b), size, align), k, b, err, size, align)
}

func (s *subject) requireKept(call string, old block, b []byte, err error, size, align int) block {
	requireShape(call, b, err, size, align)
	require(old.holds(b[:min(cap(old.b), size)]), "%s lost the contents", call)
	return s.stamp(b)
}

// requireReturned verifies the result of a call that failed.
func (k block) requireReturned(call string, b []byte) {
	require(mem.Start(b) == mem.Start(k.b) && len(b) == len(k.b) && cap(b) == cap(k.b),
		"%s failed without returning the block as it was", call)
	k.requireIntact()
}

// requireRefused verifies that every allocating method fails with want.
func (s *subject) requireRefused(k block, size, align int, want error) {
	verify := func(method string, k block, b []byte, err error) {
		call := fmt.Sprintf("%s with size %d and align %d", method, size, align)
		require(errors.Is(err, want), "%s gave the error %v, want %v", call, err, want)
		k.requireReturned(call, b)
	}
	b, err := s.a.Alloc(size, align)
	verify("Alloc", block{}, b, err)
	b, err = s.a.AllocZeroed(size, align)
	verify("AllocZeroed", block{}, b, err)
	b, err = s.a.Realloc(nil, size, align)
	verify("Realloc of nil", block{}, b, err)
	b, err = s.a.Realloc(k.b, size, align)
	verify("Realloc", k, b, err)
}
