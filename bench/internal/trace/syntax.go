package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"strconv"
)

// verb is a family of C and C++ functions that a replay treats alike.
type verb uint8

const (
	unknown verb = iota
	malloc
	calloc
	memalign
	memalignQuiet // valgrind logs their result on the same line, on the next, or not at all
	alignedNew
	realloc
	reallocF
	reallocArray
	free
	usableSize
)

var verbs = map[string]verb{
	"malloc": malloc, "__builtin_new": malloc, "__builtin_vec_new": malloc,
	"calloc":   calloc,
	"memalign": memalign, "posix_memalign": memalignQuiet, "aligned_alloc": memalignQuiet,
	"realloc": realloc, "reallocf": reallocF, "reallocarray": reallocArray,
	"free": free, "cfree": free, "free_sized": free, "free_aligned_sized": free,
	"__builtin_delete": free, "__builtin_vec_delete": free,
	"malloc_usable_size": usableSize,
}

// verbOf knows the many operators new and delete by how their mangled names begin.
func verbOf(name []byte) verb {
	if len(name) > 4 {
		switch string(name[:4]) {
		case "_Znw", "_Zna":
			if bytes.Contains(name, []byte("align_val_t")) {
				return alignedNew
			}
			return malloc
		case "_Zdl", "_Zda":
			return free
		}
	}
	return verbs[string(name)]
}

// call is a logged call, without its result.
type call struct {
	verb             verb
	ptr, size, align uint64
	overflow         bool // count times size does not fit in 64 bits
	echoes           bool // valgrind may log the result twice
}

// cutName splits the identifier at the start of s from the rest.
func cutName(s []byte) (name, rest []byte) {
	i := 0
	for i < len(s) && (s[i] == '_' || isDigit(s[i]) || 'a' <= s[i]|0x20 && s[i]|0x20 <= 'z') {
		i++
	}
	return s[:i], s[i:]
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// cutCall parses the arguments, in their brackets, at the start of s.
func cutCall(v verb, s []byte) (c call, rest []byte, err error) {
	s, opened := bytes.CutPrefix(s, []byte("("))
	list, rest, closed := bytes.Cut(s, []byte(")"))
	if !opened || !closed {
		return c, nil, errors.New("its arguments are not in brackets")
	}
	var args [3][]byte
	n := 0
	for arg := range bytes.SplitSeq(list, []byte(",")) {
		if n == len(args) {
			return c, nil, errors.New("too many arguments")
		}
		args[n] = bytes.TrimSpace(arg)
		n++
	}
	// take parses the next argument, and keeps the first error.
	taken := 0
	take := func(parse func([]byte) (uint64, error), labels ...string) (value uint64) {
		arg := args[taken]
		for _, label := range labels {
			arg = bytes.TrimPrefix(arg, []byte(label))
		}
		if err == nil {
			value, err = parse(arg)
		}
		taken++
		return value
	}
	product := func() uint64 {
		high, low := bits.Mul64(take(parseSize), take(parseSize))
		c.overflow = high != 0
		return low
	}
	switch c.verb = v; v {
	case malloc:
		c.size = take(parseSize)
	case calloc:
		c.size = product()
	case memalign, memalignQuiet, alignedNew:
		if v == memalignQuiet && n == 3 {
			take(parseAddress) // where posix_memalign is to store its result
		}
		// With no labels, the arguments are in the function's own order.
		if first := args[taken]; bytes.HasPrefix(first, []byte("size ")) || v == alignedNew && !bytes.HasPrefix(first, []byte("al")) {
			c.size, c.align = take(parseSize, "size "), take(parseSize, "al ", "alignment ")
		} else {
			c.align, c.size = take(parseSize, "al ", "alignment "), take(parseSize, "size ")
		}
	case realloc, reallocF:
		c.verb, c.echoes = realloc, v == reallocF
		c.ptr, c.size = take(parseAddress), take(parseSize)
	case reallocArray:
		c.verb, c.echoes, c.ptr = realloc, true, take(parseAddress)
		c.size = product()
	case free, usableSize:
		c.ptr, n = take(parseAddress), 1 // a sized free may say more
	}
	if err == nil && n != taken {
		err = errors.New("too many arguments")
	}
	return c, rest, err
}

func parseSize(s []byte) (uint64, error) {
	n, err := strconv.ParseUint(string(s), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a size", s)
	}
	return n, nil
}

func parseAddress(s []byte) (uint64, error) {
	if string(s) == "0" {
		return 0, nil
	}
	if len(s) > 2 && s[0] == '0' && s[1]|0x20 == 'x' {
		if n, err := strconv.ParseUint(string(s[2:]), 16, 64); err == nil {
			return n, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not an address", s)
}

const blanks = " \t\r"

// cutResult parses " = value" at the start of s.
func cutResult(s []byte) (value, rest []byte, ok bool) {
	s, ok = bytes.CutPrefix(bytes.TrimLeft(s, blanks), []byte("="))
	if !ok || bytes.HasPrefix(s, []byte("=")) { // "==12== " starts a message
		return nil, nil, false
	}
	s = bytes.TrimLeft(s, blanks)
	if end := bytes.IndexAny(s, blanks); end >= 0 {
		return s[:end], s[end:], true
	}
	return s, nil, true
}

// trailingResult finds " = address" at the end of s.
func trailingResult(s []byte) (value []byte, ok bool) {
	i := bytes.LastIndex(s, []byte(" = 0x"))
	if i < 0 {
		return nil, false
	}
	value = bytes.TrimRight(s[i+len(" = "):], blanks)
	_, err := parseAddress(value)
	return value, err == nil
}

// cutTag finds the first "--pid--" or "--time pid--" in s, and returns what
// follows it and its blanks.
func cutTag(s []byte) (pid uint64, rest []byte, ok bool) {
	for {
		i := bytes.Index(s, []byte("--"))
		if i < 0 {
			return 0, nil, false
		}
		body := s[i+2:]
		end := 0
		for end < len(body) && (isDigit(body[end]) || body[end] == ':' || body[end] == '.' || body[end] == ' ') {
			end++
		}
		if end > 0 && bytes.HasPrefix(body[end:], []byte("--")) {
			digits := body[bytes.LastIndexByte(body[:end], ' ')+1 : end]
			rest = bytes.TrimLeft(body[end+2:], blanks)
			// With no blank after it, this is the program's "--5" before a tag.
			if pid, err := strconv.ParseUint(string(digits), 10, 64); err == nil && len(rest) < len(body[end+2:]) {
				return pid, rest, true
			}
		}
		s = s[i+1:]
	}
}
