package profile

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"runtime"
	"time"
)

// Field numbers, from pprof's profile.proto.
const (
	profileSampleType  = 1
	profileSample      = 2
	profileMapping     = 3
	profileLocation    = 4
	profileFunction    = 5
	profileString      = 6
	profileTime        = 9
	profileDuration    = 10
	profilePeriodType  = 11
	profilePeriod      = 12
	profileDefaultType = 14

	valueTypeName = 1
	valueTypeUnit = 2

	sampleLocation = 1
	sampleValue    = 2

	mappingID           = 1
	mappingLimit        = 3
	mappingFile         = 5
	mappingHasFunctions = 7
	mappingHasFiles     = 8
	mappingHasLines     = 9
	mappingHasInlines   = 10

	locationID      = 1
	locationMapping = 2
	locationAddress = 3
	locationLine    = 4

	lineFunction = 1
	lineNumber   = 2

	functionID         = 1
	functionName       = 2
	functionSystemName = 3
	functionFile       = 4
)

// The IDs of the mappings, which both tell pprof not to look for symbols. The first gives the
// profile its caption. The second has the locations, under a name that is no file's: pprof would
// disassemble a binary at their made-up addresses, and then show no source.
const programMapping, linesMapping = 1, 2

// message is a protocol buffer message in wire format.
type message []byte

func (m message) number(field uint64, v int64) message {
	return binary.AppendUvarint(binary.AppendUvarint(m, field<<3), uint64(v))
}

func (m message) nested(field uint64, body message) message {
	const lengthDelimited = 2
	m = binary.AppendUvarint(m, field<<3|lengthDelimited)
	return append(binary.AppendUvarint(m, uint64(len(body))), body...)
}

type (
	valueType struct{ name, unit string }
	function  struct{ name, file string }
	location  struct{ function, line int64 }
)

// encoder builds a Profile message. Fields may come in any order, so it writes
// each string, function and location when that is first used.
type encoder struct {
	out       message
	strings   map[string]int64
	functions map[function]int64
	locations map[location]int64
}

func newEncoder(executable string, period int64, now time.Time, span time.Duration) *encoder {
	e := &encoder{strings: map[string]int64{}, functions: map[function]int64{}, locations: map[location]int64{}}
	e.text("") // the format reserves index 0
	for _, v := range sampleTypes {
		e.emit(profileSampleType, e.valueType(v))
	}
	e.emit(profilePeriodType, e.valueType(valueType{"space", "bytes"}))
	e.mapping(programMapping, executable, 0)
	e.mapping(linesMapping, "[quarry]", addressLimit)
	shown := e.text("inuse_space")
	e.out = e.out.number(profilePeriod, period).number(profileTime, now.UnixNano()).
		number(profileDuration, int64(span)).number(profileDefaultType, shown)
	return e
}

func (e *encoder) emit(field uint64, body message) { e.out = e.out.nested(field, body) }

func (e *encoder) mapping(id int64, file string, limit int64) {
	e.emit(profileMapping, message{}.number(mappingID, id).number(mappingLimit, limit).number(mappingFile, e.text(file)).
		number(mappingHasFunctions, 1).number(mappingHasFiles, 1).number(mappingHasLines, 1).number(mappingHasInlines, 1))
}

func (e *encoder) valueType(v valueType) message {
	return message{}.number(valueTypeName, e.text(v.name)).number(valueTypeUnit, e.text(v.unit))
}

func (e *encoder) sample(s sample) {
	var m message
	for _, f := range s.stack {
		m = m.number(sampleLocation, e.location(f))
	}
	for _, v := range s.values {
		m = m.number(sampleValue, v)
	}
	e.emit(profileSample, m)
}

func (e *encoder) text(s string) int64 {
	index, ok := e.strings[s]
	if !ok {
		index = int64(len(e.strings))
		e.strings[s] = index
		e.emit(profileString, message(s))
	}
	return index
}

func (e *encoder) function(f function) int64 {
	id, ok := e.functions[f]
	if !ok {
		id = int64(len(e.functions)) + 1
		e.functions[f] = id
		name := e.text(f.name)
		e.emit(profileFunction, message{}.number(functionID, id).number(functionName, name).
			number(functionSystemName, name).number(functionFile, e.text(f.file)))
	}
	return id
}

func (e *encoder) location(f runtime.Frame) int64 {
	l := location{e.function(function{f.Function, f.File}), int64(f.Line)}
	id, ok := e.locations[l]
	if !ok {
		id = int64(len(e.locations)) + 1
		e.locations[l] = id
		line := message{}.number(lineFunction, l.function).number(lineNumber, l.line)
		e.emit(profileLocation, message{}.number(locationID, id).number(locationMapping, linesMapping).
			number(locationAddress, addressOf(f)).nested(locationLine, line))
	}
	return id
}

// addressLimit is above every address that addressOf gives.
const addressLimit = 1 << 62

// addressOf makes up an address for a line of a function. Collectors such as Grafana Alloy tell
// stacks apart by their addresses alone, from one scrape to the next. A program counter would
// not do as well: a line has several, and they may change when the process restarts.
func addressOf(f runtime.Frame) int64 {
	h := fnv.New64a()
	fmt.Fprintf(h, "%s %s %d", f.Function, f.File, f.Line)
	return int64(h.Sum64()%(addressLimit-1)) + 1
}
