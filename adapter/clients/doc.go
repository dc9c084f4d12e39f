// Package clients tests package adapter against the libraries it serves. It is
// a module of its own, so that Quarry's users do not depend on them.
package clients
