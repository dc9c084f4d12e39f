package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
)

// testConfig has free loopback ports, and undoes what running it does to the
// runtime's settings.
func testConfig(t *testing.T, args ...string) config {
	t.Helper()
	heap, err := quarry.NewHeap(quarry.Config{})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	require.NoError(t, heap.Close())

	t.Setenv("GOGC", "")
	percent, limit := debug.SetGCPercent(100), debug.SetMemoryLimit(-1)
	t.Cleanup(func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	})
	cfg, err := parseFlags(append([]string{"-addr=127.0.0.1:0", "-debug-addr=127.0.0.1:0", "-cache-mib=8", "-budget-mib=512"}, args...), io.Discard)
	require.NoError(t, err)
	return cfg
}

// start runs the service, and returns its two URLs and a way to stop it.
func start(t *testing.T, cfg config) (cacheURL, debugURL string, stop func() error) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	r, w := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := run(ctx, cfg, w)
		w.CloseWithError(err)
		done <- err
	}()
	var printed []string
	for lines := bufio.NewScanner(r); len(printed) < 3; {
		require.True(t, lines.Scan(), "%v", lines.Err())
		_, value, _ := strings.Cut(lines.Text(), ": ")
		printed = append(printed, value)
	}
	return printed[1], printed[2], func() error { cancel(); return <-done }
}

func fetch(t *testing.T, url string) (int, string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Get(url)
	require.NoError(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return resp.StatusCode, string(body)
}

func TestService(t *testing.T) {
	file := filepath.Join(t.TempDir(), "entries")
	require.NoError(t, os.WriteFile(file, []byte("hello\tworld\n"), 0o600))
	for store, quarryStatus := range map[string]int{"quarry": 200, "go": 404} {
		t.Run(store, func(t *testing.T) {
			cacheURL, debugURL, stop := start(t, testConfig(t, "-store", store, "-preload", file))
			_, body := fetch(t, cacheURL+"/cache/hello")
			assert.Equal(t, "world", body)

			var vars struct {
				Cache  cacheStats
				GC     *gcStats
				Quarry json.RawMessage
			}
			_, body = fetch(t, debugURL+"/debug/vars")
			require.NoError(t, json.Unmarshal([]byte(body), &vars))
			assert.EqualValues(t, 1, vars.Cache.Hits)
			assert.NotNil(t, vars.GC)
			assert.Equal(t, store == "quarry", vars.Quarry != nil)
			assert.NotContains(t, string(vars.Quarry), `"Watched":0`)

			for url, want := range map[string]int{
				debugURL + "/debug/vars/gc":             200,
				debugURL + "/debug/vars/quarry":         quarryStatus,
				debugURL + "/debug/quarry":              quarryStatus,
				debugURL + "/debug/pprof/quarry":        quarryStatus,
				debugURL + "/debug/quarry/profile-rate": quarryStatus,
				debugURL + "/debug/pprof/heap":          200,
				cacheURL + "/debug/vars":                404,
			} {
				status, _ := fetch(t, url)
				assert.Equal(t, want, status, url)
			}
			require.NoError(t, stop())
		})
	}
}

func TestShutdownFinishesRequests(t *testing.T) {
	cacheURL, _, stop := start(t, testConfig(t))
	addr := strings.TrimPrefix(cacheURL, "http://")
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	defer conn.Close()
	answers := bufio.NewReader(conn)
	expect := func(send string, status int) {
		_, err := fmt.Fprint(conn, send)
		require.NoError(t, err)
		resp, err := http.ReadResponse(answers, nil)
		require.NoError(t, err)
		require.Equal(t, status, resp.StatusCode)
	}

	// The 100 shows that the handler is running, and waiting for the body.
	expect("PUT /cache/k HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\nExpect: 100-continue\r\n\r\n", 100)
	stopped := make(chan error, 1)
	go func() { stopped <- stop() }()
	select {
	case err := <-stopped:
		t.Fatalf("stopped with a request running: %v", err)
	case <-time.After(50 * time.Millisecond):
	}
	expect("value", 204)
	require.NoError(t, <-stopped)
}

func TestRuntimeSettings(t *testing.T) {
	for _, c := range []struct {
		store, gogc string
		percent     int
	}{{"quarry", "", offHeapGCPercent}, {"quarry", "100", 100}, {"go", "", 100}} {
		t.Run(c.store+",GOGC="+c.gogc, func(t *testing.T) {
			cfg := testConfig(t, "-store", c.store)
			t.Setenv("GOGC", c.gogc)
			mem, err := openMemory(cfg)
			require.NoError(t, err)
			defer func() { assert.NoError(t, mem.close()) }()
			assert.Equal(t, c.percent, debug.SetGCPercent(100))
			assert.InDelta(t, cfg.budgetBytes, debug.SetMemoryLimit(-1), 16*mib)
		})
	}
}

func TestCannotStart(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	missing := filepath.Join(t.TempDir(), "missing")
	for arg, want := range map[string]string{
		"-debug-addr=" + taken.Addr().String(): "debug: listen",
		"-budget-mib=46":                       "needs a budget of 47 MiB",
		"-preload=" + missing:                  "-preload " + missing,
	} {
		assert.ErrorContains(t, run(t.Context(), testConfig(t, arg), io.Discard), want)
	}
}

func TestFlags(t *testing.T) {
	cfg, err := parseFlags(nil, io.Discard)
	require.NoError(t, err)
	for _, addr := range []string{cfg.addr, cfg.debugAddr} {
		assert.True(t, netip.MustParseAddrPort(addr).Addr().IsLoopback(), addr)
	}
	for _, arg := range []string{"-store=disk", "-addr=", "-cache-mib=3", "-budget-mib=-1", "-profile-rate=-1", "stray"} {
		_, err := parseFlags([]string{arg}, io.Discard)
		name, _, _ := strings.Cut(arg, "=")
		assert.ErrorContains(t, err, name)
	}
}

func TestAWarmRestart(t *testing.T) {
	folder := t.TempDir()
	entries, snapshot := filepath.Join(folder, "entries"), filepath.Join(folder, "snapshot")
	require.NoError(t, os.WriteFile(entries, []byte("hello\tworld\n"), 0o600))
	serves := func(args ...string) int {
		cacheURL, _, stop := start(t, testConfig(t, append(args, "-snapshot", snapshot)...))
		status, _ := fetch(t, cacheURL+"/cache/hello")
		require.NoError(t, stop())
		return status
	}
	assert.Equal(t, []int{404, 200, 200, 200}, []int{serves(), serves("-preload", entries), serves(), serves()})
	require.NoError(t, os.Truncate(snapshot, 20))
	assert.Equal(t, 404, serves())
	_, err := parseFlags([]string{"-store=go", "-snapshot=x"}, io.Discard)
	assert.ErrorContains(t, err, "-snapshot")
}
