package testutil

import (
	"os"
	"os/exec"
	"testing"
)

// InChild runs scenario in a copy of the process that runs only the test t, and returns what that
// printed and how it ended. It skips the test where no copy can be started.
func InChild(t *testing.T, scenario func()) (string, error) {
	const variable = "QUARRY_TEST_CHILD"
	if os.Getenv(variable) == t.Name() {
		scenario()
		t.SkipNow()
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	child.Env = append(os.Environ(), variable+"="+t.Name(), "GORACE=history_size=7 atexit_sleep_ms=0")
	output, err := child.CombinedOutput()
	if child.ProcessState == nil {
		t.Skipf("cannot start a copy of the test: %v", err)
	}
	return string(output), err
}
