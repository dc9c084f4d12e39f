// Package ptrfree decides whether a type may live where the garbage collector
// does not look.
package ptrfree

import (
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
)

// Check returns nil if T holds no Go pointer at any depth. Otherwise the error
// wraps [api.ErrGoPointers] and names the first field that does.
//
// Accepting a type takes a few loads. Only the first refusal of a type locks or
// allocates.
func Check[T any]() error {
	if Surely[T]() {
		return nil
	}
	return verdict(reflect.TypeFor[T]())
}

// Surely is the part of [Check] that is small enough to inline. If it reports
// true, Check returns nil; otherwise ask Check.
func Surely[T any]() bool { return pointerBytes(reflect.TypeFor[T]())|distrust == 0 }

// Is reports whether t holds no Go pointer at any depth.
func Is(t reflect.Type) bool {
	_, culprit := find(t)
	return culprit == nil
}

// pointerBytes reads, from the compiler's descriptor for t, the length of the
// prefix that the collector scans. Package reflect does not export it.
//
//go:nocheckptr
func pointerBytes(t reflect.Type) uintptr {
	type descriptor struct{ _, pointerBytes uintptr } // the size comes first
	type iface struct {
		_    unsafe.Pointer
		data *descriptor
	}
	return (*iface)(unsafe.Pointer(&t)).data.pointerBytes
}

// distrust is 1 if this toolchain lays descriptors out in some other way. Every
// type then goes to verdict, which is slower but relies on reflect alone.
var distrust = func() uintptr {
	type probe struct {
		_ [2]uintptr
		_ *byte
		_ [4]uintptr
	}
	if pointerBytes(reflect.TypeFor[probe]()) == 3*unsafe.Sizeof(uintptr(0)) &&
		pointerBytes(reflect.TypeFor[[7]uintptr]()) == 0 {
		return 0
	}
	return 1
}()

var verdicts sync.Map // reflect.Type to error, nil for a type that is accepted

func verdict(t reflect.Type) error {
	v, ok := verdicts.Load(t)
	if !ok {
		v, _ = verdicts.LoadOrStore(t, explain(t))
	}
	err, _ := v.(error)
	return err
}

func explain(t reflect.Type) error {
	switch path, culprit := find(t); {
	case culprit == nil:
		return nil
	case path == "":
		return fmt.Errorf("%w: %v is a Go reference", api.ErrGoPointers, t)
	default:
		return fmt.Errorf("%w: in %v, %s has type %v", api.ErrGoPointers, t, path, culprit)
	}
}

// find returns the type of the first reference in t, or nil, and the selectors
// that lead to it.
func find(t reflect.Type) (path string, culprit reflect.Type) {
	switch t.Kind() {
	case reflect.Struct:
		for field := range t.Fields() {
			if path, culprit = find(field.Type); culprit != nil {
				return "." + field.Name + path, culprit
			}
		}
	case reflect.Array:
		if path, culprit = find(t.Elem()); culprit != nil && t.Len() > 0 {
			return "[0]" + path, culprit
		}
	case reflect.Pointer, reflect.UnsafePointer, reflect.String, reflect.Slice,
		reflect.Map, reflect.Chan, reflect.Func, reflect.Interface:
		return "", t
	}
	return "", nil
}
