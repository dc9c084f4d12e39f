//go:build !(amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows))

package percpu

// InAssembly returns p and false: this build has no assembly.
func (p Paths) InAssembly() (Paths, bool) { return p, false }
