package container_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quarry-alloc/quarry/container"
)

// childVariable holds the footprintCase that a child process is to run.
const childVariable = "QUARRY_CONTAINER_FOOTPRINT"

type footprintCase struct {
	Impl              string
	Entries, Rewrites int
}

type footprint struct {
	Collection time.Duration
	PeakKiB    int
}

func TestMain(m *testing.M) {
	if spec := os.Getenv(childVariable); spec != "" {
		if err := runChild(spec); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// BenchmarkBytesMapFootprint reports the time of a full collection and the peak
// RSS of a process that holds 5 million entries, with 16-byte keys and values of
// 50 to 200 bytes. The map is only filled, or is then rewritten as a cache is,
// with as many puts again to random keys. An operation is one process.
func BenchmarkBytesMapFootprint(b *testing.B) {
	const entries = 5_000_000
	self, err := os.Executable()
	check(b, err)
	for _, rewrites := range []int{0, entries} {
		for _, impl := range []string{"builtin", "quarry"} {
			b.Run(fmt.Sprintf("rewrites=%d/impl=%s", rewrites, impl), func(b *testing.B) {
				spec, err := json.Marshal(footprintCase{impl, entries, rewrites})
				check(b, err)
				var sum footprint
				for b.Loop() {
					child := exec.CommandContext(b.Context(), self)
					child.Env, child.Stderr = append(os.Environ(), childVariable+"="+string(spec)), os.Stderr
					out, err := child.Output()
					check(b, err)
					var got footprint
					check(b, json.Unmarshal(out, &got))
					sum.Collection += got.Collection
					sum.PeakKiB += got.PeakKiB
				}
				b.ReportMetric(sum.Collection.Seconds()*1000/float64(b.N), "ms/collection")
				b.ReportMetric(float64(sum.PeakKiB)/1024/float64(b.N), "peak-RSS-MiB")
			})
		}
	}
}

func runChild(spec string) error {
	var c footprintCase
	if err := json.Unmarshal([]byte(spec), &c); err != nil {
		return err
	}
	put := container.NewBytesMap(nil).Put
	if c.Impl == "builtin" {
		// Its best use: sized in advance, and with no spare cap asked for.
		m := make(map[string][]byte, c.Entries)
		put = func(key, value []byte) error {
			own := make([]byte, len(value))
			copy(own, value)
			m[string(key)] = own
			return nil
		}
	}
	rng := rand.New(rand.NewPCG(1, 2))
	key, value := []byte("key-"), []byte(strings.Repeat("v", 200))
	for i := range c.Entries + c.Rewrites {
		if i >= c.Entries {
			i = rng.IntN(c.Entries)
		}
		key = strconv.AppendInt(key[:4], 1e11+int64(i), 10)
		if err := put(key, value[:50+rng.IntN(151)]); err != nil {
			return err
		}
	}

	const collections = 3
	runtime.GC() // finishes any cycle that the puts began
	start := time.Now()
	for range collections {
		runtime.GC()
	}
	result := footprint{Collection: time.Since(start) / collections}
	runtime.KeepAlive(put)

	// getrusage would also count what the parent held when it started us.
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return err
	}
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	if _, err := fmt.Sscan(peak, &result.PeakKiB); err != nil {
		return fmt.Errorf("reading VmHWM: %w", err)
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}
