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

// preloadFile fills c from the named file, or from standard input for "-".
func preloadFile(ctx context.Context, c *cache, name string) error {
	if name == "-" {
		return preload(ctx, c, os.Stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return preload(ctx, c, f)
}

// preload fills c from lines that each hold a key, a tab and a value.
func preload(ctx context.Context, c *cache, r io.Reader) error {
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
		if err := c.put(string(key), value); err != nil {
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
