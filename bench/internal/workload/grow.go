package workload

import (
	"bytes"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// grow appends Min bytes at a time until the workers' buffers add up to Max.
// All of that is one operation.
func grow(r *run) error {
	chunk := bytes.Repeat([]byte{1}, r.Min)
	buffers := make([][]byte, r.threads)
	chunks := max(r.Max/r.Min/r.threads, 1)
	if err := r.open(); err != nil {
		return err
	}
	err := r.measure(func() (int64, error) {
		_, err := r.workers(r.threads, func(worker int, a alloc.Allocator) (_ int, err error) {
			buffers[worker], err = appendChunks(a, chunk, chunks)
			return 0, err
		})
		return 1, err
	})
	r.freeAll(buffers)
	return err
}

// appendChunks builds a buffer of n chunks. A full buffer grows by a quarter,
// as a large one does under append.
func appendChunks(a alloc.Allocator, chunk []byte, n int) ([]byte, error) {
	b, err := a.Alloc(len(chunk), 0)
	if err != nil {
		return nil, err
	}
	copy(b, chunk)
	if appender, ok := a.(alloc.Appender); ok {
		for range n - 1 {
			b = appender.Append(b, chunk)
		}
		return b, nil
	}
	for range n - 1 {
		used := len(b)
		if need := used + len(chunk); need > cap(b) {
			if b, err = a.Realloc(b, max(need, cap(b)+cap(b)/4), 0); err != nil {
				return b, err
			}
		}
		b = append(b[:used], chunk...)
	}
	return b, nil
}
