package alloc_test

import (
	"testing"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/alloc/alloctest"
)

func TestMake(t *testing.T)   { alloctest.Run(t, alloc.Make) }
func TestPool(t *testing.T)   { alloctest.Run(t, alloc.Pool) }
func TestQuarry(t *testing.T) { alloctest.Run(t, alloc.Quarry(quarry.Config{})) }
