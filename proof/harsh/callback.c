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
