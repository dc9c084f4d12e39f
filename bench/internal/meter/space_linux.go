package meter

import "os"

// Mapped returns the size of the process's writable private mappings.
func Mapped() int64 {
	status, _ := os.ReadFile("/proc/self/status") // 0 if absent
	return kibibytes(status, "VmData:")
}

// Stranded returns the size of the 2 MiB huge pages, in the whole system, that are
// only partly mapped. The kernel still holds all of each, though RSS counts only
// that part. Before Linux 6.12 it is 0.
func Stranded() int64 {
	count, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/hugepages-2048kB/stats/nr_anon_partially_mapped")
	return kibibytes(count, "") * 2048
}
