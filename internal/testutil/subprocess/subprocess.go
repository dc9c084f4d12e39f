// Package subprocess lets a benchmark make each measurement in a new copy of itself, so that none
// inherits another's heap or peak RSS. The job and its result travel as JSON.
package subprocess

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
)

const variable = "QUARRY_BENCH_JOB"

// Environ returns the entry of the environment that gives a process its job.
func Environ[Job any](job Job) (string, error) {
	text, err := json.Marshal(job)
	return variable + "=" + string(text), err
}

// Serve does nothing, unless this process was given a job. Then it does that, prints the result
// and exits. Call it first in main, and in TestMain.
func Serve[Job, Result any](do func(Job) (Result, error)) {
	text, isChild := os.LookupEnv(variable)
	if !isChild {
		return
	}
	if err := serve(text, do); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve[Job, Result any](text string, do func(Job) (Result, error)) error {
	var job Job
	if err := json.Unmarshal([]byte(text), &job); err != nil {
		return fmt.Errorf("%s: %w", variable, err)
	}
	result, err := do(job)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// Run has a copy of this program do a job, and returns the result and the CPU time that it took.
func Run[Result, Job any](job Job, stderr io.Writer) (result Result, cpu time.Duration, err error) {
	self, err := os.Executable()
	if err != nil {
		return result, 0, err
	}
	entry, err := Environ(job)
	if err != nil {
		return result, 0, err
	}
	child := exec.Command(self)
	child.Env, child.Stderr = append(os.Environ(), entry), stderr
	out, err := child.Output()
	if err != nil {
		return result, 0, err
	}
	err = json.Unmarshal(out, &result)
	return result, child.ProcessState.UserTime() + child.ProcessState.SystemTime(), err
}
