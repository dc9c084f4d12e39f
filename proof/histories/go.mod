module github.com/quarry-alloc/quarry/proof/histories

go 1.26.0

require (
	github.com/anishathalye/porcupine v1.3.1
	github.com/quarry-alloc/quarry v0.0.0
	github.com/stretchr/testify v1.12.1
)

require (
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/quarry-alloc/quarry => ../..
