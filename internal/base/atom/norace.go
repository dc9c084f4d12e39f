//go:build !race

package atom

// Racing is set in a build with the race detector.
const Racing = false
