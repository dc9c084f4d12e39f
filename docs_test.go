//go:build linux && amd64

package quarry_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pages returns the text of the files that match, by name.
func pages(t *testing.T, patterns ...string) map[string]string {
	texts := map[string]string{}
	for _, pattern := range patterns {
		names, err := filepath.Glob(pattern)
		require.NoError(t, err)
		require.NotEmpty(t, names, pattern)
		for _, name := range names {
			text, err := os.ReadFile(name)
			require.NoError(t, err)
			texts[name] = string(text)
		}
	}
	return texts
}

func TestTheManualIsShort(t *testing.T) {
	manual, words := pages(t, "README.md", "docs/*.md"), 0
	for _, text := range manual {
		words += len(strings.Fields(text))
	}
	assert.Less(t, words, 16_000)
	assert.LessOrEqual(t, len(strings.Fields(manual["docs/performance.md"])), 1500)
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	var (
		code    = regexp.MustCompile("(?s)```.*?```|`[^`]*`")
		link    = regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
		heading = regexp.MustCompile(`(?m)^#+ (.*)`)
		dropped = regexp.MustCompile(`[^\w -]`)
	)
	all := pages(t, "*.md", "docs/*.md", "docs/internals/*.md", "examples/*/*.md")
	anchors := map[string]bool{}
	for name, text := range all {
		for _, m := range heading.FindAllStringSubmatch(text, -1) {
			anchors[name+"#"+strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")] = true
		}
	}
	for name, text := range all {
		for _, m := range link.FindAllStringSubmatch(code.ReplaceAllString(text, ""), -1) {
			target := name
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(name), m[1])
			}
			_, err := os.Stat(target)
			assert.NoError(t, err, "%s links to %s", name, target)
			assert.True(t, m[2] == "" || anchors[target+m[2]], "%s links to %s%s", name, target, m[2])
		}
	}
}
