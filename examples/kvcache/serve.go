package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"
)

// shutdownGrace is how long running requests get to finish.
const shutdownGrace = 10 * time.Second

// A site is a handler and the address to serve it on.
type site struct {
	name, addr string
	handler    http.Handler
}

// serve runs the sites until ctx is done or one of them fails.
func serve(ctx context.Context, sites []site, out io.Writer) error {
	g, ctx := errgroup.WithContext(ctx)
	for _, s := range sites {
		listener, err := net.Listen("tcp", s.addr)
		if err != nil {
			g.Go(func() error { return fmt.Errorf("%s: %w", s.name, err) }) // stops the others
			break
		}
		fmt.Fprintf(out, "%s: http://%s\n", s.name, listener.Addr())

		server := &http.Server{
			Handler:        s.handler,
			ReadTimeout:    10 * time.Second,
			WriteTimeout:   30 * time.Second,
			IdleTimeout:    2 * time.Minute,
			MaxHeaderBytes: 8 << 10,
		}
		g.Go(func() error {
			if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			return nil
		})
		g.Go(func() error {
			<-ctx.Done()
			grace, cancel := context.WithTimeout(context.Background(), shutdownGrace)
			defer cancel()
			if err := server.Shutdown(grace); err != nil {
				return errors.Join(fmt.Errorf("%s: shutting down: %w", s.name, err), server.Close())
			}
			return nil
		})
	}
	return g.Wait()
}
