package hook

import (
	"os"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// MapPages is reserve, for a mapping that starts on a page of the simulated [PageSize]. Otherwise a
// purge could reach a neighbour.
func MapPages(size int, reserve func(int) (mem.Addr, error), unmap func(mem.Addr, int) error) (mem.Addr, error) {
	if !Enabled || PageSize == 0 {
		return reserve(size)
	}
	a, err := reserve(size + PageSize)
	if err != nil {
		return 0, err
	}
	start := mem.RoundUp(a, mem.Addr(PageSize))
	_ = unmap(a, int(start-a)) // which may be nothing
	_ = unmap(start.Add(mem.RoundUp(size, os.Getpagesize())), PageSize-int(start-a))
	return start, nil
}

// PagesTouched widens a range to whole pages of the simulated [PageSize], if there is one.
func PagesTouched(a mem.Addr, size int) (mem.Addr, int) {
	if !Enabled || PageSize == 0 {
		return a, size
	}
	from, to := a&^mem.Addr(PageSize-1), mem.RoundUp(a.Add(size), mem.Addr(PageSize))
	return from, int(to - from)
}
