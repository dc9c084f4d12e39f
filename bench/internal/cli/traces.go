package cli

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/report"
	"github.com/quarry-alloc/quarry/bench/internal/trace"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// defaultTrace is the output of "bench/traces/record.sh DIR small".
//
//go:embed jq-small.log.gz
var defaultTrace []byte

// compileTraces parses the logs at paths, or else the default one, and returns
// a replay of each. A cell loads the compiled form, and parses nothing.
func compileTraces(ctx context.Context, replay workload.Workload, paths []string, scratch string, stderr io.Writer) (all []workload.Workload, err error) {
	add := func(name string, in io.Reader) error {
		log, err := trace.Read(in)
		if err != nil {
			return err
		}
		w := replay
		w.Name += "/" + name
		for n := 2; slices.ContainsFunc(all, func(other workload.Workload) bool { return other.Name == w.Name }); n++ {
			w.Name = fmt.Sprintf("%s/%s.%d", replay.Name, name, n)
		}
		w.About = fmt.Sprintf("%d calls, %s live at the peak", len(log.Ops), report.Bytes(float64(log.PeakLive)))
		w.Trace, w.PeakLive = filepath.Join(scratch, "trace"+strconv.Itoa(len(all))), log.PeakLive
		fmt.Fprintf(stderr, "%s: %s\n%s", w.Name, w.About, caveats(log))
		all = append(all, w)
		return log.Save(w.Trace)
	}
	if len(paths) == 0 {
		err := add("jq-small", bytes.NewReader(defaultTrace))
		return all, err
	}
	if paths, err = listFiles(paths); err != nil {
		return nil, fmt.Errorf("-trace: %w", err)
	}
	for _, path := range paths {
		if ctx.Err() != nil {
			return nil, errInterrupted
		}
		f, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("-trace: %w", err)
		}
		err = add(traceName(path), f)
		f.Close()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return all, nil
}

// listFiles replaces each folder among paths with its files, hidden ones aside.
func listFiles(paths []string) (files []string, err error) {
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		if !info.IsDir() {
			files = append(files, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, err
		}
		entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return e.IsDir() || strings.HasPrefix(e.Name(), ".") })
		if len(entries) == 0 {
			return nil, fmt.Errorf("the folder %s holds no files", path)
		}
		for _, entry := range entries {
			files = append(files, filepath.Join(path, entry.Name()))
		}
	}
	return files, nil
}

// unsafeInName matches what would break a benchmark's name or a Markdown table.
var unsafeInName = regexp.MustCompile(`[^\pL\pN._-]+`)

func traceName(path string) string {
	name := filepath.Base(path)
	for _, extension := range []string{".gz", ".log", ".txt"} {
		name = strings.TrimSuffix(name, extension)
	}
	return unsafeInName.ReplaceAllString(name, "_")
}

// caveats says what of a log the replay leaves out.
func caveats(log *trace.Log) (text string) {
	if log.Processes > 1 {
		text += fmt.Sprintf("  the log has %d processes: replaying the busiest, pid %d\n", log.Processes, log.PID)
	}
	if log.Unmatched > 0 {
		text += fmt.Sprintf("  calls that match no live block, as after a fork or a double free: %d\n", log.Unmatched)
	}
	if log.Sizeless > 0 {
		text += fmt.Sprintf("  blocks left out because the log has only their addresses, as for valloc: %d\n", log.Sizeless)
	}
	if log.Garbled > 0 {
		text += fmt.Sprintf("  calls left out because processes wrote over each other: %d (record with --log-file=trace.%%p)\n", log.Garbled)
	}
	return text
}
