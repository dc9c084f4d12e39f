// An allocator in a shared library, for both cgo and the reference program.

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

struct library {
	void *(*malloc)(size_t);
	void *(*calloc)(size_t, size_t);
	void *(*realloc)(void *, size_t);
	int (*posix_memalign)(void **, size_t, size_t);
	void (*free)(void *);
	void *handle;
};

static inline void *library_symbol(void *handle, const char *prefix, const char *name) {
	char symbol[64];
	snprintf(symbol, sizeof symbol, "%s%s", prefix, name);
	return dlsym(handle, symbol);
}

// library_load returns NULL, or why it failed. RTLD_LOCAL keeps the library
// from replacing the process's own malloc.
static inline const char *library_load(struct library *lib, const char *file, const char *prefix) {
	void *handle = dlopen(file, RTLD_NOW | RTLD_LOCAL);
	if ((lib->handle = handle) && (lib->malloc = library_symbol(handle, prefix, "malloc")) &&
	    (lib->calloc = library_symbol(handle, prefix, "calloc")) &&
	    (lib->realloc = library_symbol(handle, prefix, "realloc")) &&
	    (lib->posix_memalign = library_symbol(handle, prefix, "posix_memalign")) &&
	    (lib->free = library_symbol(handle, prefix, "free")))
		return NULL;
	return dlerror();
}

static inline void *library_memalign(const struct library *lib, size_t align, size_t size) {
	void *p;
	return lib->posix_memalign(&p, align < sizeof p ? sizeof p : align, size) == 0 ? p : NULL;
}

// library_trim has the library give back what it can, in its own way. dlsym also
// searches what a library depends on, so glibc's way comes last.
static inline void library_trim(const struct library *lib) {
	void (*collect)(_Bool) = dlsym(lib->handle, "mi_collect");
	int (*control)(const char *, void *, size_t *, void *, size_t) = dlsym(lib->handle, "mallctl");
	int (*trim)(size_t) = dlsym(lib->handle, "malloc_trim");
	if (collect) {
		collect(1);
	} else if (control) {
		control("thread.tcache.flush", NULL, NULL, NULL, 0);
		control("arena.4096.purge", NULL, NULL, NULL, 0); // 4096 is MALLCTL_ARENAS_ALL
	} else if (trim) {
		trim(0);
	}
}
