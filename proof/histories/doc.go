// Package histories checks that concurrent histories of package cache are linearizable. It is
// a module of its own, so that Quarry's users do not depend on the checker.
package histories
