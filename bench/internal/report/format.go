package report

import (
	"fmt"
	"math"
)

// missing stands for a figure that was not measured.
const missing = "-"

func known(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

func format(layout string, v float64) string {
	if !known(v) {
		return missing
	}
	return fmt.Sprintf(layout, v)
}

// digits gives v to three significant digits, or as a whole number if larger.
func digits(v float64, unit string) string {
	switch {
	case v >= 99.95:
		return format("%.0f"+unit, v)
	case v >= 9.995:
		return format("%.1f"+unit, v)
	}
	return format("%.2f"+unit, v)
}

// scaled gives v in the largest of units that fits; each is step of the last.
func scaled(v, step float64, units ...string) string {
	for len(units) > 1 && v >= step-0.5 {
		v, units = v/step, units[1:]
	}
	return digits(v, " "+units[0])
}

func formatTime(nanos float64) string { return scaled(nanos, 1000, "ns", "µs", "ms", "s") }

func formatRatio(v float64) string {
	if v < 0.1 { // two decimals would round a heavy loss to nothing
		return format("%.2g×", v)
	}
	return digits(v, "×")
}

// Bytes gives a number of bytes in KiB, MiB or GiB.
func Bytes(n float64) string { return scaled(n/1024, 1024, "KiB", "MiB", "GiB") }
