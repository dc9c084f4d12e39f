package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// programs are the folders of the programs that users run.
var programs = []string{
	"adapter/sqlite/bench", "bench", "bench/peers", "bench/peers/caches", "bench/peers/maps", "bench/service",
	"examples/kvcache", "stress",
}

var programsFile = filepath.Join(baseline, "programs.txt")

func (c checkout) recordPrograms() error {
	offers, err := c.offers()
	if err != nil {
		return err
	}
	return os.WriteFile(programsFile, []byte(strings.Join(offers, "\n")+"\n"), 0o644)
}

func (c checkout) programBreaks() (breaks []string, err error) {
	released, err := os.ReadFile(programsFile)
	if err != nil {
		return nil, err
	}
	offers, err := c.offers()
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(released)) {
		if offer := strings.TrimSpace(line); !slices.Contains(offers, offer) {
			breaks = append(breaks, offer+": removed or changed")
		}
	}
	return breaks, nil
}

// offers returns a line for each flag, choice and route of each program.
func (c checkout) offers() (all []string, err error) {
	for _, folder := range programs {
		help, err := c.command(folder, "go", "run", ".", "-h").CombinedOutput()
		if err != nil {
			return nil, fmt.Errorf("%s -h: %w\n%s", folder, err, help)
		}
		routes, err := routesIn(filepath.Join(string(c), folder))
		if err != nil {
			return nil, err
		}
		for _, offer := range append(offersInHelp(string(help)), routes...) {
			all = append(all, folder+" "+offer)
		}
	}
	return all, nil
}

var (
	flagLine   = regexp.MustCompile(`^  (-\S+(?: \S+)?)`) // with the kind of its value
	choiceList = regexp.MustCompile(`^(Workload|Allocator)s:`)
	choiceLine = regexp.MustCompile(`^  (\S+)`)
	// A flag's description may end in its choices, as in ": a, b or c (default".
	flagChoices = regexp.MustCompile(`: ((?:\w+, )*\w+) or (\w+) \(default`)
)

func offersInHelp(help string) (offers []string) {
	var list, flag string
	for line := range strings.Lines(help) {
		if m := choiceList.FindStringSubmatch(line); m != nil {
			list = strings.ToLower(m[1])
		} else if m := flagLine.FindStringSubmatch(line); m != nil {
			flag = "flag " + m[1]
			offers = append(offers, flag)
		} else if m := choiceLine.FindStringSubmatch(line); m != nil && list != "" {
			offers = append(offers, list+" "+m[1])
		} else if m := flagChoices.FindStringSubmatch(line); m != nil {
			for _, choice := range append(strings.Split(m[1], ", "), m[2]) {
				offers = append(offers, flag+" = "+choice)
			}
		} else {
			list = ""
		}
	}
	return offers
}

// routesIn returns the patterns that a program's source registers with a ServeMux.
func routesIn(folder string) (routes []string, err error) {
	files, err := filepath.Glob(filepath.Join(folder, "*.go"))
	if err != nil {
		return nil, err
	}
	for _, name := range files {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, 0)
		if err != nil {
			return nil, err
		}
		for node := range ast.Preorder(file) {
			if pattern, ok := routeOf(node); ok {
				routes = append(routes, "route "+pattern)
			}
		}
	}
	return routes, nil
}

func routeOf(node ast.Node) (string, bool) {
	call, ok := node.(*ast.CallExpr)
	if !ok || len(call.Args) != 2 {
		return "", false
	}
	method, isMethod := call.Fun.(*ast.SelectorExpr)
	literal, isLiteral := call.Args[0].(*ast.BasicLit)
	if !isMethod || !isLiteral || method.Sel.Name != "Handle" && method.Sel.Name != "HandleFunc" {
		return "", false
	}
	pattern, err := strconv.Unquote(literal.Value)
	return pattern, err == nil
}
