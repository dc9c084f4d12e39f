package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/VictoriaMetrics/fastcache"

	"github.com/quarry-alloc/quarry/cache"
)

// saver is a client whose cache can be saved to a path, and that can open a new cache from one.
type saver interface {
	save(path string, synced bool) error
	restore(path string, budget int64) (client, error)
}

func (c *quarryClient) save(path string, synced bool) error {
	if synced {
		return c.cache.SaveFile(path, "")
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(c.cache.Save(f, ""), f.Close())
}

func (*quarryClient) restore(path string, budget int64) (client, error) {
	c, err := cache.New(cache.Config{MaxBytes: budget})
	if err == nil {
		err = c.RestoreFile(path, "")
	}
	return &quarryClient{cache: c}, err
}

// save uses every core, and leaves the files for the caller to sync.
func (c *fastcacheClient) save(path string, synced bool) error {
	if err := c.cache.SaveToFileConcurrent(path, 0); err != nil || !synced {
		return err
	}
	return eachFile(path, (*os.File).Sync)
}

func eachFile(folder string, do func(*os.File) error) error {
	return filepath.WalkDir(folder, func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() {
			return err
		}
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			return err
		}
		return errors.Join(do(f), f.Close())
	})
}

func (*fastcacheClient) restore(path string, _ int64) (client, error) {
	c, err := fastcache.LoadFromFile(path)
	return &fastcacheClient{cache: c}, err
}

// saved fills a cache that has room for every entry, saves it, and restores it. Values are random hex
// digits, since fastcache compresses them.
type saved struct {
	entries int
	budget  int64
}

func (s saved) run(c contender, set settings) (f figures, err error) {
	newClient, err := c.open(s.budget, s.entries)
	if err != nil {
		return f, err
	}
	user, k, rng, text := newClient(), new(key), rand.New(rand.NewPCG(set.Seed, 0)), make([]byte, 16*mib)
	for i := range text {
		text[i] = "0123456789abcdef"[rng.IntN(16)]
	}
	for n := range id(s.entries) {
		if err := user.write(k.set(n), text[rng.IntN(len(text)-small.most):][:len(small.value(n))]); err != nil {
			return f, err
		}
	}
	folder, err := os.MkdirTemp("", "quarry-caches-")
	if err != nil {
		return f, err
	}
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, "snapshot")
	runtime.GC()
	for synced, took := range []*float64{&f.Save, &f.SaveSynced} {
		if err := os.RemoveAll(path); err != nil {
			return f, err
		}
		start := time.Now()
		if err := user.(saver).save(path, synced == 1); err != nil {
			return f, err
		}
		*took = float64(time.Since(start))
	}
	start := time.Now()
	restored, err := user.(saver).restore(path, s.budget)
	if f.Restore = float64(time.Since(start)); err != nil {
		return f, err
	}
	for n := id(0); n < id(s.entries); n += 7 {
		if got, want := restored.read(k.set(n)), user.read(k.text()); got != want || got == 0 {
			return f, fmt.Errorf("entry %d was not restored", n)
		}
	}
	err = eachFile(folder, func(file *os.File) error {
		size, err := file.Seek(0, io.SeekEnd)
		f.File += float64(size)
		return err
	})
	return f, err
}
