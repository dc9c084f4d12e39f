// Package withvec tests Install in a program that imports modernc.org/sqlite/vec.
package withvec
