//go:build cgo && unix

#include <pthread.h>

#include "_cgo_export.h"

static void *run(void *handle) {
	calledBack((uintptr_t)handle);
	return NULL;
}

int callBack(uintptr_t handle, int onNewThread) {
	pthread_t thread;
	if (!onNewThread) return run((void *)handle) != NULL;
	return pthread_create(&thread, NULL, run, (void *)handle) || pthread_join(thread, NULL);
}

static void *look(void *p) { return (void *)(uintptr_t) * (volatile char *)p; }

int readInC(const char *p, int onNewThread) {
	pthread_t thread;
	if (!onNewThread) return look((void *)p) != NULL;
	return pthread_create(&thread, NULL, look, (void *)p) || pthread_join(thread, NULL);
}
