// Package prefetch starts loading memory without waiting for it, which Go code cannot do: a load
// whose result is unused still holds up the instructions far behind it.
package prefetch
