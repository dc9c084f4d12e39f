package hook

import "fmt"

// violation is the panic of a failed [Require].
type violation struct{ error }

// Require states an invariant, inside [Check]. The message says what it means for that not to hold.
func Require(holds bool, format string, args ...any) {
	if !holds {
		Violated(format, args...)
	}
}

// Violated is a Require that has failed. It spares a long loop the cost of the arguments.
func Violated(format string, args ...any) { panic(violation{fmt.Errorf(format, args...)}) }

// Check calls walk, and returns the first invariant that did not hold in it.
func Check(walk func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case violation:
			err = r.error
		default:
			panic(r)
		}
	}()
	walk()
	return nil
}
