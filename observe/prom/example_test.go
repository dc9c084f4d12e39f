package prom_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/observe/prom"
)

func ExampleNewCollector() {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()
	registry := prometheus.NewRegistry()
	registry.MustRegister(prom.NewCollector(h))

	page := quarry.Make[byte](h, 4096)
	defer quarry.FreeSlice(h, &page)

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range families {
		if f.GetName() == "quarry_in_use_bytes" {
			fmt.Println(f.GetMetric()[0].GetGauge().GetValue())
		}
	}
	// Output: 4096
}
