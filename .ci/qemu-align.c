// Preloaded into qemu-aarch64 -p 65536. To place a mapping, qemu 7.2 asks the host for an address
// until it gets one that is aligned to its larger pages. If the host keeps offering the same gap,
// it gives up, and from then on refuses every mmap, Go's own too. This gives it an aligned one.

#define _GNU_SOURCE
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { page = 65536 };

void *mmap64(void *hint, size_t size, int protection, int flags, int file, off64_t offset) {
	char *at = (char *)syscall(SYS_mmap, hint, size, protection, flags, file, offset);
	int is_search = protection == PROT_NONE && flags == (MAP_ANONYMOUS | MAP_PRIVATE | MAP_NORESERVE);
	if (!is_search || at == MAP_FAILED || (uintptr_t)at % page == 0) {
		return at;
	}
	munmap(at, size);
	at = (char *)syscall(SYS_mmap, NULL, size + page, protection, flags, file, offset);
	if (at == MAP_FAILED) {
		return at;
	}
	size_t skip = -(uintptr_t)at % page;
	munmap(at, skip);
	munmap(at + skip + size, page - skip);
	return at + skip;
}
