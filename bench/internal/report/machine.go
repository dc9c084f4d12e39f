package report

import (
	"fmt"
	"os"
	"runtime"
	"strings"
)

// Machine describes where the benchmark ran.
type Machine struct {
	OS, Arch, Go string
	CPU          string // "" if unknown
	Cores        int
	Settings     []string // those that change the figures
}

// ThisMachine describes the machine that it is called on.
func ThisMachine() Machine {
	m := Machine{
		OS: runtime.GOOS, Arch: runtime.GOARCH, Go: runtime.Version(), Cores: runtime.GOMAXPROCS(0),
		CPU: strings.TrimLeft(between("/proc/cpuinfo", "model name", "\n"), "\t :"),
	}
	if mode := between("/sys/kernel/mm/transparent_hugepage/enabled", "[", "]"); mode != "" {
		m.Settings = append(m.Settings, "transparent huge pages: "+mode)
	}
	for _, name := range []string{"GOGC", "GOMEMLIMIT"} {
		if value := os.Getenv(name); value != "" {
			m.Settings = append(m.Settings, name+"="+value)
		}
	}
	return m
}

// between returns the text between two marks in a file, or "" if there is none.
func between(path, from, to string) string {
	data, _ := os.ReadFile(path) // other systems have no such file
	_, text, _ := strings.Cut(string(data), from)
	text, _, _ = strings.Cut(text, to)
	return text
}

func (m Machine) String() string {
	parts := []string{fmt.Sprintf("%s %s/%s", m.Go, m.OS, m.Arch), fmt.Sprintf("GOMAXPROCS=%d", m.Cores)}
	if m.CPU != "" {
		parts = append(parts, m.CPU)
	}
	return strings.Join(append(parts, m.Settings...), ", ")
}
