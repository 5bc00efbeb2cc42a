/* Launches on the CPU, with the same thread pool as in Node, and the best code that the processor can run. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "library.h"

/* These are in the object that `runtime/devices/cpu/support.ts` gives. */
void *tilec_pool_create(void);
int tilec_pool_run(void *pool, void *job);
int tilec_cpu_level(void);

typedef struct {
  CpuEntry *entry;
  void *parameters;
  uint64_t scratch_bytes;
  int32_t grid[3], threads, status, has_ended;
  void *pool, *next;
} Job;

_Static_assert(offsetof(Job, grid) == JOB_GRID && offsetof(Job, status) == JOB_STATUS && sizeof(Job) == JOB_BYTES,
               "the pool reads a job as pool-source.ts lays it out");

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
/* A launch reads these with no lock, so `pool` is set last. */
static void *_Atomic pool;
static int32_t threads;
static int level;
static _Atomic int32_t thread_limit;
static TilecParallel *_Atomic openmp;

void set_threads(int32_t count, TilecParallel *parallel) {
  thread_limit = count;
  openmp = parallel;
}

/* A child has none of its parent's threads, and may have locks that they held. So it starts a pool of its own. */
static void forget_pool(void) {
  lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  pool = NULL;
  openmp = NULL;
}

__attribute__((constructor)) static void watch_for_forks(void) { pthread_atfork(NULL, NULL, forget_pool); }

static int find_level(void) {
  static const char *const NAMES[] = CPU_LEVEL_NAMES;
  level = tilec_cpu_level();
  const char *highest = getenv("TILEC_CPU_LEVEL");
  if (!highest || !*highest) return 0;
  for (int i = 0; i < (int)(sizeof NAMES / sizeof *NAMES); i++) {
    if (strcmp(NAMES[i], highest) != 0) continue;
    if (i < level) level = i;
    return 0;
  }
  return fail("bad-environment", "TILEC_CPU_LEVEL cannot be \"%s\"\nhint: the lowest level is %s", highest, NAMES[0]);
}

static int start_under_lock(void) {
  if (pool) return 0;
  TRY(count_threads(&threads));
  TRY(find_level());
  pool = tilec_pool_create();
  return 0;
}

static int start(void) {
  pthread_mutex_lock(&lock);
  int status = start_under_lock();
  pthread_mutex_unlock(&lock);
  return status;
}

/* The levels are in order, from the lowest. */
int choose_cpu_code(Launch *launch) {
  if (!pool) TRY(start());
  const Variant *variant = launch->variant;
  for (const Code *code = variant->code; code < variant->code + variant->code_count; code++) {
    if (code->cpu && code->cpu->level <= level) launch->code = code;
  }
  if (launch->code) return 0;
  return fail("target-not-bundled",
              "%s was compiled for %s, which this CPU cannot run\nhint: compile it with --target cpu",
              launch->kernel->name, launch->kernel->targets);
}

static int32_t threads_for(const Launch *launch) {
  double blocks = (double)launch->grid[0] * (double)launch->grid[1] * (double)launch->grid[2];
  if (blocks * *launch->code->cpu->work < INLINE_WORK) return 1;
  int32_t limit = thread_limit;
  int32_t most = limit > 0 && limit < threads ? limit : threads;
  return blocks < most ? (int32_t)blocks : most;
}

static int run(const Launch *launch, uint32_t *log) {
  const Code *code = launch->code;
  _Alignas(uint64_t) uint8_t parameters[code->parameter_bytes + 1];
  write_parameters(launch, (uintptr_t)log, parameters);
  Job job = {
      .entry = code->cpu->entry,
      .parameters = parameters,
      .scratch_bytes = code->shared_bytes,
      .grid = {launch->grid[0], launch->grid[1], launch->grid[2]},
      .threads = threads_for(launch),
      .status = JOB_PENDING,
  };
  /* A team of the usual size, since OpenMP ends and starts threads whenever the size changes. */
  TilecParallel *parallel = job.threads > 1 ? openmp : NULL;
  bool is_done = parallel ? run_on_openmp(parallel, thread_limit, job.threads, code, parameters, job.grid)
                          : tilec_pool_run(pool, &job) == JOB_DONE;
  if (is_done) return 0;
  return fail("out-of-memory", "cannot allocate %zu bytes for the tiles of a block", code->shared_bytes);
}

int launch_on_cpu(const Launch *launch) {
  if (!launch->code->log_sites) return run(launch, NULL);
  uint32_t *log = malloc(LOG_BYTES);
  if (!log) return fail("out-of-memory", "cannot allocate the log of %s", launch->kernel->name);
  memset(log, 0, LOG_HEADER_BYTES);
  int status = run(launch, log) == 0 ? report_log(log, launch->code->log_sites) : -1;
  free(log);
  return status;
}
