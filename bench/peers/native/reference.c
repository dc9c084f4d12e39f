// The workloads of bench/internal/workload, in C. Each has the name, the random
// numbers and the writes of its Go twin, which describes it.
//
// bench/peers builds and runs this program, and reads the result that it prints.

#include "harness.h"

// A slot is as large as a Go slice, so that both tables take the same cache.
struct slot {
	char *p;
	size_t len, cap;
};

struct live_set {
	_Alignas(128) struct slot *slots;
	long count;
	uint64_t x;
};

static struct live_set *sets;

static inline uint64_t next(uint64_t x) { return x * 6364136223846793005u + 1442695040888963407u; }

static inline struct slot *slot_of(const struct live_set *s) { return &s->slots[(s->x >> 48) * s->count >> 16]; }

static inline void allocate(struct slot *slot, uint64_t x) {
	size_t size = min_size + ((uint64_t)(uint32_t)(x >> 16) * (max_size - min_size + 1) >> 32);
	char *p = checked(lib.malloc(size));
	p[0] = 1;
	*slot = (struct slot){p, size, size};
}

static void new_sets(long n, long count) {
	sets = resident(n * sizeof *sets);
	for (long i = 0; i < n; i++)
		sets[i] = (struct live_set){resident(count * sizeof(struct slot)), count, (i + 1) * 0x9e3779b97f4a7c15u};
}

static void fill(struct live_set *s) {
	for (long i = 0; i < s->count; i++) allocate(&s->slots[i], s->x = next(s->x));
}

static void replace(struct live_set *s, long n) {
	for (; n > 0; n--) {
		s->x = next(s->x);
		struct slot *slot = slot_of(s);
		lib.free(slot->p);
		allocate(slot, s->x);
	}
}

static long pair_job(long worker) {
	(void)worker;
	size_t size = min_size;
	for (long n = stride; n > 0; n--) {
		char *p = checked(lib.malloc(size));
		p[0] = 1;
		lib.free(p);
	}
	return stride;
}

static void pair(long worker) {
	fill(&sets[worker]);
	repeat(pair_job, worker);
}

static long churn_job(long worker) {
	replace(&sets[worker], stride);
	return stride;
}

static void churn(long worker) {
	fill(&sets[worker]);
	repeat(churn_job, worker);
}

static long buffers_job(long worker) {
	struct live_set *s = &sets[worker];
	for (long k = 0; k < stride; k++) {
		replace(s, 1);
		struct slot b = *slot_of(s);
		for (size_t i = 0; i < b.len; i += 4096) b.p[i] = 1;
	}
	return stride;
}

static void buffers(long worker) {
	fill(&sets[worker]);
	repeat(buffers_job, worker);
}

// A queue is a channel of batches with room for all of them. NULL closes it
// for one consumer.
static struct queue {
	pthread_mutex_t mu;
	pthread_cond_t filled;
	struct live_set **ring;
	long head, tail;
} empty = {.mu = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER},
  full = {.mu = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

static long producers, batches, ring_size;
static atomic_long finished;

static void put(struct queue *q, struct live_set *batch) {
	pthread_mutex_lock(&q->mu);
	q->ring[q->tail++ % ring_size] = batch;
	pthread_mutex_unlock(&q->mu);
	pthread_cond_signal(&q->filled);
}

static struct live_set *take(struct queue *q) {
	pthread_mutex_lock(&q->mu);
	while (q->head == q->tail) pthread_cond_wait(&q->filled, &q->mu);
	struct live_set *batch = q->ring[q->head++ % ring_size];
	pthread_mutex_unlock(&q->mu);
	return batch;
}

static long free_batch(struct live_set *batch) {
	for (long i = 0; i < batch->count; i++) lib.free(batch->slots[i].p);
	memset(batch->slots, 0, batch->count * sizeof(struct slot));
	return batch->count;
}

static long produce_job(long worker) {
	(void)worker;
	struct live_set *batch = take(&empty);
	fill(batch);
	put(&full, batch);
	return 0;
}

static int64_t hand_over(long worker, int64_t deadline) {
	int64_t ops = 0;
	if (worker < producers) {
		until(deadline, produce_job, worker);
		if (++finished % producers == 0)
			for (long i = producers; i < threads; i++) put(&full, NULL);
		return 0;
	}
	for (struct live_set *batch; (batch = take(&full)); put(&empty, batch)) ops += free_batch(batch);
	return ops;
}

// One thread produces and consumes by turns, as two goroutines on one P do.
static long by_turns_job(long worker) {
	(void)worker;
	long ops = 0;
	for (long i = 0; i < batches; i++) fill(&sets[i]);
	for (long i = 0; i < batches; i++) ops += free_batch(&sets[i]);
	return ops;
}

static void handoff(long worker) {
	if (worker == 0) fill(&sets[batches]);
	if (threads == 1) {
		repeat(by_turns_job, worker);
		return;
	}
	hand_over(worker, now() + duration / 5);
	begin();
	end(hand_over(worker, now() + duration));
}

static void new_queues(void) {
	producers = (threads + 1) / 2;
	batches = producers * live / stride;
	ring_size = batches + threads;
	new_sets(batches + 1, stride);
	empty.ring = resident(ring_size * sizeof *empty.ring);
	full.ring = resident(ring_size * sizeof *full.ring);
	for (long i = 0; i < batches; i++) put(&empty, &sets[i]);
}

#include "service.h"

static char *chunk;

static void grow(long worker) {
	size_t size = min_size, cap = size, goal = at_least(max_size / min_size / threads, 1) * size;
	begin();
	char *p = checked(lib.malloc(cap));
	for (size_t used = 0; used < goal; used += size) {
		if (used + size > cap) p = checked(lib.realloc(p, cap = at_least(used + size, cap + cap / 4)));
		memcpy(p + used, chunk, size);
	}
	end(worker == 0);
}

// The compiled form of a trace, from bench/internal/trace.
enum { ALLOC, ALLOC_ZEROED, REALLOC, FREE };

static struct {
	uint64_t ops, slots, peak_live;
} header;

static struct op {
	uint64_t size;
	uint32_t slot;
	uint8_t kind, align_log, unused[2];
} *ops;

static void load_trace(const char *path) {
	FILE *f = fopen(path, "rb");
	if (!f || fread(&header, sizeof header, 1, f) != 1) fail("cannot read the compiled trace");
	ops = resident(header.ops * sizeof *ops);
	if (fread(ops, sizeof *ops, header.ops, f) != header.ops) fail("the compiled trace is cut short");
	fclose(f);
	new_sets(threads, header.slots);
}

static void replay(long worker) {
	struct slot *slots = sets[worker].slots;
	begin();
	for (const struct op *op = ops, *last = ops + header.ops; op < last; op++) {
		struct slot *slot = &slots[op->slot];
		size_t written = 0;
		char *p;
		switch (op->kind) {
		case FREE:
			lib.free(slot->p);
			*slot = (struct slot){0};
			continue;
		case ALLOC:
			p = op->align_log ? library_memalign(&lib, (size_t)1 << op->align_log, op->size) : lib.malloc(op->size);
			break;
		case ALLOC_ZEROED:
			p = lib.calloc(1, op->size);
			break;
		default:
			written = slot->len;
			p = lib.realloc(slot->p, op->size);
		}
		checked(p);
		if (written < op->size) memset(p + written, 0, op->size - written);
		*slot = (struct slot){p, op->size, op->size};
	}
	end(header.ops);
}

int main(int argc, char **argv) {
	if (argc != 13) fail("usage: reference LIBRARY PREFIX ADVICE PATTERN THREADS NANOSECONDS LIVE MIN MAX STRIDE TRACE TASKS");
	const char *failure = library_load(&lib, argv[1], argv[2]), *pattern = argv[4];
	if (failure) {
		fprintf(stderr, "%s; %s\n", failure, argv[3]);
		return 1;
	}
	threads = atol(argv[5]);
	duration = atoll(argv[6]);
	live = atol(argv[7]);
	min_size = atol(argv[8]);
	max_size = atol(argv[9]);
	stride = atol(argv[10]);

	if (strcmp(pattern, "pair") == 0) {
		new_sets(threads, live);
		run(pair);
	} else if (strcmp(pattern, "churn") == 0 || strcmp(pattern, "server") == 0) {
		// Goroutines come and go on threads that stay. A thread that ended would cost the
		// allocator its cache, which no goroutine costs Quarry.
		new_sets(threads, live);
		run(churn);
	} else if (strcmp(pattern, "buffers") == 0) {
		new_sets(threads, live);
		run(buffers);
	} else if (strcmp(pattern, "large") == 0) {
		stride = at_least(stride / threads, 1);
		new_sets(threads, at_least(live / threads, 1));
		run(buffers);
	} else if (strcmp(pattern, "handoff") == 0) {
		new_queues();
		run(handoff);
	} else if (strcmp(pattern, "handlers") == 0) {
		run_tasks(atol(argv[12]), handler_turn);
	} else if (strcmp(pattern, "pipeline") == 0) {
		run_tasks(2 * atol(argv[12]), pipeline_turn);
	} else if (strcmp(pattern, "grow") == 0) {
		chunk = memset(resident(min_size), 1, min_size);
		run(grow);
	} else if (strcmp(pattern, "replay") == 0) {
		load_trace(argv[11]);
		run(replay);
	} else {
		fail("unknown pattern");
	}
	printf("{\"Ops\":%lld,\"Elapsed\":%lld,\"CPU\":%lld,\"BaseRSS\":%lld,\"PeakRSS\":%lld}\n", (long long)total_ops,
	       (long long)elapsed, (long long)cpu, (long long)base_rss, (long long)peak_rss);
	return 0;
}
