package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

//go:embed native
var nativeSources embed.FS

const compilerPackages = "gcc libc6-dev"

var errNotLinux = errors.New("the C allocators are measured on Linux only")

// reference is the C program that runs the workloads with no Go in between.
type reference struct {
	path string // once it is built
}

func (r *reference) contender(l library) cell.Contender {
	c := cell.Contender{Name: "native-" + l.name, About: l.name + " called from C", Role: cell.Native, Env: staticTLS()}
	c.Command = func(spec cell.Spec) []string {
		w := spec.Workload
		return []string{
			r.path, l.file, l.prefix, install(l.debian), string(w.Pattern),
			strconv.Itoa(spec.Threads), strconv.FormatInt(int64(spec.Duration), 10),
			strconv.Itoa(w.Live), strconv.Itoa(w.Min), strconv.Itoa(w.Max), strconv.Itoa(w.Stride), w.Trace,
			strconv.Itoa(w.Tasks),
		}
	}
	c.Prepare = func(ctx context.Context, dir string) error {
		if err := r.build(ctx, dir); err != nil {
			return err
		}
		return try(ctx, c)
	}
	return c
}

// withHugePages is contender, with a setting that has the library ask for them.
func (r *reference) withHugePages(l library, setting string) cell.Contender {
	c := r.contender(l)
	c.Name, c.About, c.Env = c.Name+"-huge", c.About+", with "+setting, append(c.Env, setting)
	return c
}

// build compiles the program in dir, with $CC or cc, unless it is there already.
func (r *reference) build(ctx context.Context, dir string) error {
	if runtime.GOOS != "linux" {
		return errNotLinux
	}
	path := filepath.Join(dir, "reference")
	if r.path == path {
		return nil
	}
	compiler := strings.Fields(os.Getenv("CC"))
	if len(compiler) == 0 {
		compiler = []string{"cc"}
	}
	if _, err := exec.LookPath(compiler[0]); err != nil {
		return fmt.Errorf("no C compiler %q; %s", compiler[0], install(compilerPackages))
	}
	sources, err := os.MkdirTemp(dir, "c")
	if err != nil {
		return err
	}
	if err := os.CopyFS(sources, nativeSources); err != nil {
		return err
	}
	source := filepath.Join(sources, "native", "reference.c")
	args := append(compiler[1:], "-O2", "-pthread", "-o", path, source, "-ldl")
	if out, err := exec.CommandContext(ctx, compiler[0], args...).CombinedOutput(); err != nil {
		return fmt.Errorf("compiling the reference, which needs %s: %w\n%s", compilerPackages, err, out)
	}
	r.path = path
	return nil
}
