package main

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
)

// A client is one connection. It speaks just enough HTTP/1.1 for kvcache, and
// allocates nothing per request: net/http's client costs more than its server,
// and would be most of what was measured.
type client struct {
	conn    net.Conn
	in      *bufio.Reader
	request []byte

	data         *dataset
	rng          *rand.Rand
	writePercent int
	// The client's keys are first, first+stride, and so on: count of them.
	first, stride, count int
}

func newClient(conn net.Conn, id int, data *dataset, cfg config) *client {
	return &client{
		conn:         conn,
		in:           bufio.NewReader(conn),
		data:         data,
		rng:          rand.New(rand.NewPCG(cfg.seed, uint64(id)+1)),
		writePercent: cfg.writePercent,
		first:        id,
		stride:       cfg.conns,
		count:        (cfg.entries - id + cfg.conns - 1) / cfg.conns,
	}
}

// step reads or writes a random key, and verifies the answer.
func (c *client) step() error {
	key := c.first + c.stride*c.rng.IntN(c.count)
	var err error
	if c.rng.IntN(100) < c.writePercent {
		err = c.put(key)
	} else {
		err = c.get(key)
	}
	if err != nil {
		line, _, _ := bytes.Cut(c.request, []byte(" HTTP/"))
		return fmt.Errorf("%s: %w", line, err)
	}
	return nil
}

func (c *client) get(key int) error {
	c.begin("GET", key)
	c.request = append(c.request, "\r\n"...)
	return c.exchange("HTTP/1.1 200 ", c.data.value(key))
}

func (c *client) put(key int) error {
	c.data.versions[key]++
	value := c.data.value(key)
	c.begin("PUT", key)
	c.request = strconv.AppendInt(append(c.request, "Content-Length: "...), int64(len(value)), 10)
	c.request = append(append(c.request, "\r\n\r\n"...), value...)
	return c.exchange("HTTP/1.1 204 ", nil)
}

func (c *client) begin(method string, key int) {
	c.request = append(append(c.request[:0], method...), " /cache/"...)
	c.request = append(appendKey(c.request, key), " HTTP/1.1\r\nHost: localhost\r\n"...)
}

// exchange sends the request, and checks the answer's status line and body.
func (c *client) exchange(status string, want []byte) error {
	if _, err := c.conn.Write(c.request); err != nil {
		return err
	}
	line, err := c.in.ReadSlice('\n')
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(line, []byte(status)) {
		return fmt.Errorf("the answer is %q, want %q", bytes.TrimSpace(line), status)
	}

	length := 0
	for len(line) > len("\r\n") {
		if line, err = c.in.ReadSlice('\n'); err != nil {
			return err
		}
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			if length, err = strconv.Atoi(string(bytes.TrimSpace(digits))); err != nil {
				return err
			}
		}
	}
	if length != len(want) {
		return fmt.Errorf("the body has %d bytes, want %d", length, len(want))
	}
	body, err := c.in.Peek(length)
	if err != nil {
		return err
	}
	if !bytes.Equal(body, want) {
		return fmt.Errorf("the body is %q, want %q", body, want)
	}
	_, err = c.in.Discard(length)
	return err
}
