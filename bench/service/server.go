package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

const serverPackage = "github.com/quarry-alloc/quarry/examples/kvcache"

// buildServer builds kvcache into dir, and returns the program's path.
func buildServer(ctx context.Context, dir string) (string, error) {
	binary := filepath.Join(dir, "kvcache.exe") // Windows needs the suffix
	build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", binary, serverPackage)
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building kvcache, which must be done inside Quarry's module: %w\n%s", err, output)
	}
	return binary, nil
}

// A server is a running kvcache.
type server struct {
	cmd             *exec.Cmd
	stderr          bytes.Buffer // may be read once cmd has been waited for
	addr, debugAddr string
	settings        string
	http            http.Client
}

// startServer returns once the server holds data and is listening. The server
// is killed when ctx is done; the caller must call stop or kill all the same.
func startServer(ctx context.Context, binary string, cfg config, c *contender, data *dataset) (*server, error) {
	s := &server{http: http.Client{Transport: new(http.Transport)}} // with no proxy
	choice := "-store=" + c.store
	if c.store == unwatched {
		choice = "-watch=false"
	}
	s.cmd = exec.CommandContext(ctx, binary, choice, "-addr", "127.0.0.1:0", "-debug-addr", "127.0.0.1:0",
		"-cache-mib", fmt.Sprint(cfg.cacheMiB), "-budget-mib", fmt.Sprint(cfg.budgetMiB), "-preload", "-")
	s.cmd.Env = append(os.Environ(), "GOGC="+c.gogc, "GOMEMLIMIT=off")
	s.cmd.Stderr = &s.stderr
	dieWithParent(s.cmd)
	stdin, err := s.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}

	if err := errors.Join(data.writeTo(stdin), stdin.Close()); err != nil {
		return nil, errors.Join(fmt.Errorf("filling the server: %w", err), s.kill())
	}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		switch name, value, _ := strings.Cut(lines.Text(), ": "); name {
		case "memory":
			s.settings = value
		case "cache":
			s.addr = strings.TrimPrefix(value, "http://")
		case "debug":
			s.debugAddr = strings.TrimPrefix(value, "http://")
			return s, nil
		}
	}
	return nil, errors.Join(errors.New("the server did not start listening"), s.kill())
}

// stop shuts the server down, and reports whether it exited cleanly.
func (s *server) stop() error {
	if runtime.GOOS == "windows" { // which cannot send an interrupt
		return s.kill()
	}
	s.http.CloseIdleConnections()
	defer time.AfterFunc(30*time.Second, func() { _ = s.cmd.Process.Kill() }).Stop()
	if err := s.cmd.Process.Signal(os.Interrupt); err != nil {
		return errors.Join(err, s.kill())
	}
	if err := s.cmd.Wait(); err != nil {
		return errors.Join(fmt.Errorf("stopping the server: %w", err), s.complaint())
	}
	return s.complaint()
}

// kill ends the server, and returns what it had to complain of.
func (s *server) kill() error {
	s.http.CloseIdleConnections()
	_ = s.cmd.Process.Kill() // fails if it has exited already
	_ = s.cmd.Wait()         // reports the kill
	return s.complaint()
}

func (s *server) complaint() error {
	if s.stderr.Len() == 0 {
		return nil
	}
	return fmt.Errorf("the server said: %s", bytes.TrimSpace(s.stderr.Bytes()))
}

type gcStats struct {
	Cycles     int
	CPUSeconds float64 `json:"cpu_seconds"`
}

type cacheStats struct{ Entries int }

// fetch returns one of the server's debug variables.
func fetch[T gcStats | cacheStats](ctx context.Context, s *server, name string) (T, error) {
	var v T
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.debugAddr+"/debug/vars/"+name, nil)
	if err != nil {
		return v, err
	}
	resp, err := s.http.Do(req)
	if err != nil {
		return v, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return v, err
	}
	if err := json.Unmarshal(body, &v); err != nil {
		return v, fmt.Errorf("%s, status %s: %w", req.URL.Path, resp.Status, err)
	}
	return v, nil
}
