package cli

import (
	"fmt"
	"io"
	"os"
	"time"
)

// progress shows the step under way: in one line that it rewrites, on a
// terminal, and otherwise in a line each.
type progress struct {
	out      io.Writer
	terminal bool
	steps    int
	start    time.Time
	shown    int // the length of the line on the terminal
}

func newProgress(out io.Writer, steps int) *progress {
	p := &progress{out: out, steps: steps, start: time.Now()}
	if f, ok := out.(*os.File); ok {
		info, err := f.Stat()
		p.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return p
}

func (p *progress) show(step int, what string) {
	line := fmt.Sprintf("[%d/%d, %.0f s] %s", step, p.steps, time.Since(p.start).Seconds(), what)
	if !p.terminal {
		fmt.Fprintln(p.out, line)
		return
	}
	p.clear()
	p.shown, _ = fmt.Fprint(p.out, line)
}

func (p *progress) clear() {
	if p.shown > 0 {
		fmt.Fprintf(p.out, "\r%*s\r", p.shown, "")
		p.shown = 0
	}
}
