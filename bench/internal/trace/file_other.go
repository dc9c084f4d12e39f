//go:build !unix

package trace

import "os"

func loadFile(path string) ([]byte, error) { return os.ReadFile(path) }
