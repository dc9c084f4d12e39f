package main

import (
	"go/parser"
	"go/token"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const root = "../.."

func TestEveryPatchStillApplies(t *testing.T) {
	for _, b := range bugs {
		patched, err := b.apply(root)
		if assert.NoError(t, err, b.name) {
			_, err = parser.ParseFile(token.NewFileSet(), b.file, patched, 0)
			assert.NoError(t, err, b.name)
		}
	}
}

func TestAPatchMustMatchExactlyOnce(t *testing.T) {
	for _, old := range []string{"no such text", "func "} {
		_, err := bug{file: "heap.go", edits: []edit{{old, ""}}}.apply(root)
		require.ErrorContains(t, err, "no longer applies")
	}
}

func TestAnUnknownNameIsRefused(t *testing.T) {
	require.ErrorContains(t, run([]string{"nonesuch"}), `no bug is called "nonesuch"`)
}
