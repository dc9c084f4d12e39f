package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// preloadFile fills s from the named file, or from standard input for "-".
func preloadFile(ctx context.Context, s store, name string) error {
	if name == "-" {
		return preload(ctx, s, os.Stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return preload(ctx, s, f)
}

// preload fills s from lines that each hold a key, a tab and a value.
func preload(ctx context.Context, s store, r io.Reader) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 64<<10), maxKey+maxValue+len("\t\r\n"))
	n := 1
	for ; lines.Scan(); n++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		key, value, ok := bytes.Cut(lines.Bytes(), []byte{'\t'})
		if !ok {
			return fmt.Errorf("line %d: no tab between key and value", n)
		}
		if err := put(s, string(key), value, 0); err != nil {
			return fmt.Errorf("line %d: %w", n, err)
		}
	}
	err := lines.Err()
	if errors.Is(err, bufio.ErrTooLong) {
		err = errValueSize
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", n, err)
	}
	return nil
}
