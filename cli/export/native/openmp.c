/*
 * Runs a launch on the caller's OpenMP threads. Those spin for up to 200 ms after each parallel region, so beside
 * PyTorch's operators the threads of a second pool would find the cores taken.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "library.h"

void tilec_prefer_huge_pages(void *start, uint64_t bytes);

typedef struct {
  const Code *code;
  void *parameters;
  int32_t *grid;
  int32_t threads;
  int64_t blocks;
  _Atomic int32_t arrived;
  _Atomic int64_t next_block;
} Region;

/* It frees a thread's scratch memory when the thread ends. */
static pthread_key_t scratch_key;
static _Thread_local size_t scratch_bytes;

__attribute__((constructor)) static void make_scratch_key(void) { pthread_key_create(&scratch_key, free); }

/* In huge pages, as in the pool. NULL if there is no memory. */
static void *reserve_scratch(size_t needed) {
  void *scratch = pthread_getspecific(scratch_key);
  if (needed < scratch_bytes) return scratch;
  free(scratch);
  size_t bytes = (needed / HUGE_PAGE + 1) * HUGE_PAGE;
  scratch = aligned_alloc(HUGE_PAGE, bytes);
  scratch_bytes = scratch ? bytes : 0;
  pthread_setspecific(scratch_key, scratch);
  if (scratch) tilec_prefer_huge_pages(scratch, bytes);
  return scratch;
}

/* Takes runs of blocks, in order, as a thread of the pool does. One that has no memory leaves them to the others. */
static void work(void *data) {
  Region *region = data;
  if (region->arrived++ >= region->threads) return;
  void *scratch = reserve_scratch(region->code->shared_bytes);
  int64_t first = region->next_block;
  while (scratch && first < region->blocks) {
    int64_t end = first + (region->blocks - first - 1) / (region->threads * PIECES_PER_THREAD) + 1;
    if (!atomic_compare_exchange_weak(&region->next_block, &first, end)) continue;
    region->code->cpu->entry(region->parameters, scratch, region->grid, first, end);
    first = region->next_block;
  }
}

bool run_on_openmp(TilecParallel *parallel, int32_t team, int32_t threads, const Code *code, void *parameters,
                   int32_t grid[3]) {
  Region region = {code, parameters, grid, threads, (int64_t)grid[0] * grid[1] * grid[2], 0, 0};
  parallel(work, &region, team, 0);
  return region.next_block == region.blocks;
}
