//go:build !(amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows))

package procid

// Built reports whether this build has the assembly.
const Built = false
