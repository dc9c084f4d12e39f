package sqlite_test

import (
	"database/sql"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter/sqlite"
)

func ExampleInstall() {
	heap, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		log.Fatal(err)
	}
	if err := sqlite.Install(heap); err != nil {
		log.Fatal(err)
	}

	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	var greeting string
	if err := db.QueryRow(`SELECT upper('hello')`).Scan(&greeting); err != nil {
		log.Fatal(err)
	}
	fmt.Println(greeting, heap.Stats().InUse > 0)
	// Output: HELLO true
}
