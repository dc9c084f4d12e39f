// What the reference program's workloads share: parameters, threads, the clock
// and resident memory. It mirrors bench/internal/workload/run.go.

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include "library.h"

static struct library lib;
static long threads, live, min_size, max_size, stride;
static int64_t duration;

static int64_t base_rss, peak_rss, started, elapsed, cpu;
static atomic_llong total_ops;
static pthread_barrier_t barrier;

static _Noreturn void fail(const char *why) {
	fprintf(stderr, "%s\n", why);
	exit(1);
}

static inline char *checked(void *p) {
	if (!p) fail("out of memory");
	return p;
}

static long at_least(long n, long least) { return n > least ? n : least; }

static int64_t read_clock(clockid_t which) {
	struct timespec t;
	clock_gettime(which, &t);
	return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
}

static int64_t now(void) { return read_clock(CLOCK_MONOTONIC); }

// status returns a field of /proc/self/status in bytes, or 0.
static int64_t status(const char *key) {
	char line[256];
	int64_t bytes = 0;
	FILE *f = fopen("/proc/self/status", "r");
	if (!f) return 0;
	while (fgets(line, sizeof line, f))
		if (strncmp(line, key, strlen(key)) == 0) bytes = atoll(line + strlen(key)) << 10;
	fclose(f);
	return bytes;
}

// resident returns zeroed memory for the harness itself, with its pages in place.
static void *resident(size_t size) {
	void *p = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (p == MAP_FAILED) fail("out of memory for the harness");
	return memset(p, 0, size);
}

static pthread_t spawn(void *(*f)(void *), void *arg) {
	pthread_t thread;
	if (pthread_create(&thread, NULL, f, arg) != 0) fail("cannot start a thread");
	return thread;
}

// Every worker calls begin and end around the timed part.
static void begin(void) {
	if (pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD) {
		started = now();
		cpu = read_clock(CLOCK_PROCESS_CPUTIME_ID);
	}
	pthread_barrier_wait(&barrier);
}

static void end(int64_t ops) {
	total_ops += ops;
	if (pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD) {
		elapsed = now() - started;
		cpu = read_clock(CLOCK_PROCESS_CPUTIME_ID) - cpu;
		peak_rss = status("VmHWM:");
	}
	pthread_barrier_wait(&barrier);
}

// A job is a stride of one worker's operations. It returns how many it did.
typedef long job(long worker);

static int64_t until(int64_t deadline, job *j, long worker) {
	int64_t ops = 0;
	do ops += j(worker);
	while (now() < deadline);
	return ops;
}

// repeat warms up and measures on one thread throughout, since an allocator
// treats the blocks of a thread that has ended differently.
static void repeat(job *j, long worker) {
	until(now() + duration / 5, j, worker);
	begin();
	end(until(now() + duration, j, worker));
}

static void (*worker_body)(long worker);

static void *worker_thread(void *worker) {
	worker_body((long)worker);
	return NULL;
}

// run notes the RSS that is not the allocator's, and runs body on each thread.
static void run(void (*body)(long worker)) {
	pthread_t others[threads];
	worker_body = body;
	pthread_barrier_init(&barrier, NULL, threads);
	base_rss = status("VmRSS:");
	for (long i = 1; i < threads; i++) others[i] = spawn(worker_thread, (void *)i);
	body(0);
	for (long i = 1; i < threads; i++) pthread_join(others[i], NULL);
}
