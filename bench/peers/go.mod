module github.com/quarry-alloc/quarry/bench/peers

go 1.26.0

require (
	github.com/bytedance/gopkg v0.1.4
	github.com/quarry-alloc/quarry v0.0.0
	modernc.org/memory v1.13.2
)

require (
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/quarry-alloc/quarry => ../..
