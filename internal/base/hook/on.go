//go:build quarryhooks

package hook

// Enabled reports whether the hooks are compiled in.
const Enabled = true
