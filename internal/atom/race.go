//go:build race

package atom

const racing = true
