// What include/metal_stdlib cannot do within one thread.
#include "../../host/native/machine.h"
#include <math.h>

enum { SIMD_WIDTH = 32, MEM_THREADGROUP = 2 };

// `query` is a position in `BUILT_INS`, of kernel.ts.
uint32_t metal_index(uint32_t query, uint32_t axis) {
  switch (query) {
  case 0: return thread_index(axis);
  case 1: return current->block->index[axis];
  case 2: return launch.grid[axis];
  default: return current->index % SIMD_WIDTH;
  }
}

void metal_barrier(uint32_t flags, Site site) { block_barrier(flags & MEM_THREADGROUP, site); }
void metal_simdgroup_barrier(Site site) { wave_barrier(site); }

// A weak compare-and-exchange may fail for no reason, so here it sometimes does.
uint32_t metal_fails_spuriously(void) {
  static uint32_t calls;
  return ++calls % 7 == 0;
}

typedef struct {
  uint32_t value, source, result;
} Shuffle;

// What an inactive lane gives is undefined. All ones is a NaN.
static void shuffle(void *const *lanes, Site site) {
  for (uint32_t lane = 0; lane < SIMD_WIDTH; lane++) {
    Shuffle *own = lanes[lane];
    if (own) own->result = lanes[own->source] ? ((Shuffle *)lanes[own->source])->value : ~0u;
  }
}

uint32_t metal_shuffle(uint32_t value, uint32_t lane, uint32_t isXor, Site site) {
  if (lane >= SIMD_WIDTH) fault(site, "invalid-operation", "a shuffle names lane %u, of %u", lane, SIMD_WIDTH);
  Shuffle own = {value, isXor ? (current->index % SIMD_WIDTH) ^ lane : lane};
  wave_call(shuffle, &own, site);
  return own.result;
}

typedef struct {
  float *d;
  const float *a, *b, *c;
} Product;

// Apple documents no layout. This is the one that MLX's matrix kernels rely on: a lane holds two neighbours in a row.
static uint32_t matrix_row(uint32_t lane) { return lane / 16 * 4 + lane / 2 % 4; }
static uint32_t matrix_column(uint32_t lane) { return lane / 8 % 2 * 4 + lane % 2 * 2; }

static void multiply_accumulate(void *const *lanes, Site site) {
  require_whole_wave(lanes, site);
  float a[8][8], b[8][8];
  for (uint32_t lane = 0; lane < SIMD_WIDTH; lane++) {
    for (uint32_t i = 0; i < 2; i++) {
      a[matrix_row(lane)][matrix_column(lane) + i] = ((Product *)lanes[lane])->a[i];
      b[matrix_row(lane)][matrix_column(lane) + i] = ((Product *)lanes[lane])->b[i];
    }
  }
  for (uint32_t lane = 0; lane < SIMD_WIDTH; lane++) {
    for (uint32_t i = 0; i < 2; i++) {
      double sum = ((Product *)lanes[lane])->c[i];
      for (uint32_t k = 0; k < 8; k++) sum += (double)a[matrix_row(lane)][k] * b[k][matrix_column(lane) + i];
      ((Product *)lanes[lane])->d[i] = sum;
    }
  }
}

void metal_multiply_accumulate(float *d, const float *a, const float *b, const float *c, Site site) {
  wave_call(multiply_accumulate, &(Product){d, a, b, c}, site);
}
