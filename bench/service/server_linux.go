package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// dieWithParent has the kernel kill the child even if this process is killed
// too abruptly to do so.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// peakRSS returns the most bytes that the running server has had resident, or 0
// if that is not known. The figure from wait4 would not do: it is at least this
// process's own size when it started the server.
func (s *server) peakRSS() int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	if err != nil {
		return 0
	}
	_, figure, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	if _, err := fmt.Sscan(figure, &kib); err != nil {
		return 0
	}
	return kib << 10
}
