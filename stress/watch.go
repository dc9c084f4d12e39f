package main

import (
	"context"
	"fmt"
	"io"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/watch"
)

// underWatch returns a run that also fails if package watch, where the flags ask for it, finds a
// use after free. The workers free blocks twice on purpose.
func underWatch(cfg config, h *quarry.Heap, out io.Writer, execute func(context.Context) error) (func(context.Context) error, error) {
	if cfg.watch == 0 {
		return execute, nil
	}
	w, err := watch.Start(h, watch.Config{SamplesPerSecond: cfg.watch, Report: func(watch.Report) {}})
	return func(ctx context.Context) error {
		err := execute(ctx)
		w.Stop()
		for _, r := range w.Reports() {
			if r.Kind != watch.DoubleFree {
				return &fault{reported, r.String()}
			}
		}
		if err == nil {
			fmt.Fprintf(out, "%d blocks were watched\n", h.Stats().Watched)
		}
		return err
	}, err
}
