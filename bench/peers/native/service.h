// The twins of handlers and pipeline. Go runs their goroutines on as many threads as it
// has Ps, and so does this: a task is a live set, and "full" is the queue of those that can run.

static long tasks;
static atomic_long rounds_done;

// What a task has beside its blocks. Tasks 2n and 2n+1 share the channel of the first.
static struct task {
	_Alignas(128) pthread_mutex_t mu;
	long sent, received, made;
	struct live_set *parked;
	char *in_hand;
	int holding, ended;
} *task_of;

static char *written(struct live_set *s) {
	s->x = next(s->x);
	size_t from = min_size << ((s->x >> 48) * (63 - __builtin_clzl(max_size / min_size)) >> 16);
	size_t size = from + ((uint64_t)(uint32_t)(s->x >> 16) * from >> 32);
	char *p = checked(lib.malloc(size));
	for (size_t i = 0; i < size; i += 4096) p[i] = 1;
	return p;
}

static void task_ends(void) {
	if (++rounds_done % tasks == 0)
		for (long i = 0; i < threads; i++) put(&full, NULL);
}

// A turn runs a task until it yields, waits or ends, and returns the blocks that it freed.
typedef long turn(struct live_set *s, int64_t deadline);

static long handler_turn(struct live_set *s, int64_t deadline) {
	struct task *t = &task_of[s - sets];
	long freed = t->holding ? free_batch(s) : 0;
	t->holding = !freed || now() < deadline;
	if (!t->holding) {
		task_ends();
		return freed;
	}
	for (long i = 0; i < s->count; i++) s->slots[i].p = written(s);
	put(&full, s);
	return freed;
}

// pass sends *p down a channel, or receives it. If it cannot, it parks s and returns 0.
static int pass(struct live_set *s, char **p) {
	long sends = (s - sets) % 2 == 0;
	struct slot *ring = sets[(s - sets) & ~1].slots;
	struct task *c = &task_of[(s - sets) & ~1];
	pthread_mutex_lock(&c->mu);
	int can = c->sent - c->received != (sends ? live : 0);
	struct live_set *woken = can ? c->parked : NULL;
	c->parked = can ? NULL : s;
	if (can && sends) ring[c->sent++ % live].p = *p;
	if (can && !sends) *p = ring[c->received++ % live].p;
	pthread_mutex_unlock(&c->mu);
	if (woken) put(&full, woken);
	return can;
}

static long pipeline_turn(struct live_set *s, int64_t deadline) {
	struct task *t = &task_of[s - sets];
	long freed = 0;
	if ((s - sets) % 2 == 1) {
		for (char *p; pass(s, &p); freed++) {
			if (!p) return task_ends(), freed;
			lib.free(p);
		}
		return freed;
	}
	for (;; t->holding = 0) {
		if (!t->holding) {
			t->ended = t->made > 0 && t->made % stride == 0 && now() >= deadline;
			t->in_hand = t->ended ? NULL : written(s);
			t->made = t->ended ? 0 : t->made + 1;
			t->holding = 1;
		}
		if (!pass(s, &t->in_hand)) return 0;
		if (t->ended) break;
	}
	t->holding = 0;
	task_ends();
	return 0;
}

static turn *take_turn;

static int64_t schedule(long worker, int64_t deadline) {
	int64_t ops = 0;
	if (worker == 0)
		for (long i = 0; i < tasks; i++) put(&full, &sets[i]);
	for (struct live_set *s; (s = take(&full));) ops += take_turn(s, deadline);
	return ops;
}

static void service(long worker) {
	schedule(worker, now() + duration / 5);
	begin();
	end(schedule(worker, now() + duration));
}

static void run_tasks(long n, turn *t) {
	tasks = n, take_turn = t, ring_size = n + threads;
	new_sets(n, live);
	task_of = resident(n * sizeof *task_of);
	for (long i = 0; i < n; i++) pthread_mutex_init(&task_of[i].mu, NULL);
	full.ring = resident(ring_size * sizeof *full.ring);
	run(service);
}
