package report

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// grid is a table of text. Its first line is the heading.
type grid struct {
	labels int // columns that are aligned left; the rest hold figures
	lines  [][]string
}

func newGrid(labels int, heading ...string) *grid { return &grid{labels, [][]string{heading}} }

func (g *grid) add(fields ...string) { g.lines = append(g.lines, fields) }

// trimmed returns the lines without the columns that hold no figure.
func (g *grid) trimmed() [][]string {
	lines := make([][]string, len(g.lines))
	for col := range g.lines[0] {
		used := func(line []string) bool { return col < len(line) && line[col] != missing }
		if col >= g.labels && !slices.ContainsFunc(g.lines[1:], used) {
			continue
		}
		for i, line := range g.lines {
			if col < len(line) {
				lines[i] = append(lines[i], line[col])
			}
		}
	}
	return lines
}

// text returns the table for a terminal, and a blank line; or "" if it is empty.
func (g *grid) text() string {
	if len(g.lines) == 1 {
		return ""
	}
	lines := g.trimmed()
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for col, field := range line {
			widths[col] = max(widths[col], utf8.RuneCountInString(field))
		}
	}
	var out strings.Builder
	for _, line := range lines {
		for col, field := range line {
			if col < g.labels {
				line[col] = fmt.Sprintf("%-*s", widths[col], field)
			} else {
				line[col] = fmt.Sprintf("%*s", widths[col], field)
			}
		}
		out.WriteString(strings.TrimRight(strings.Join(line, "  "), " ") + "\n")
	}
	return out.String() + "\n"
}

// markdown returns the table as a section; or "" if it is empty.
func (g *grid) markdown(title, note string) string {
	lines := g.trimmed()
	if len(lines) == 1 || len(lines[0]) == g.labels {
		return ""
	}
	var out strings.Builder
	fmt.Fprintf(&out, "\n### %s\n\n%s\n\n", title, note)
	for i, line := range lines {
		for _, field := range line {
			fmt.Fprintf(&out, "| %s ", field)
		}
		out.WriteString("|\n")
		if i == 0 {
			out.WriteString(strings.Repeat("|---", g.labels) + strings.Repeat("|--:", len(line)-g.labels) + "|\n")
		}
	}
	return out.String()
}
