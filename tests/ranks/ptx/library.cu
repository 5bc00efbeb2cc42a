// Compiled to library.ptx by: nvcc -arch=sm_80 -rdc=true -ptx -I NVSHMEM/include library.cu
// This header only declares the functions, so the calls, their signatures and the constants are NVSHMEM's own.
#include <nvshmem_host.h>

// Each thread sends a word to the next rank, through a pointer if there is one, and passes on what it has received.
extern "C" __global__ void ring(int *x, uint64_t *flag, int *out) {
  const int me = nvshmem_my_pe(), next = (me + 1) % nvshmem_n_pes(), i = threadIdx.x;
  int *there = static_cast<int *>(nvshmem_ptr(x, next));
  if (there) there[i] = 100 * me + i;
  else nvshmem_int_p(x + i, 100 * me + i, next);
  __syncthreads();
  if (i == 0) {
    nvshmem_fence();
    nvshmemx_signal_op(flag, 5, NVSHMEM_SIGNAL_SET, next);
    out[64] = nvshmem_signal_wait_until(flag, NVSHMEM_CMP_GT, 4);
    out[65] = there != nullptr;
  }
  __syncthreads();
  nvshmemx_int_put_signal_block(x + 64, x, 64, flag, 2, NVSHMEM_SIGNAL_ADD, next);
  nvshmem_uint64_wait_until(flag, NVSHMEM_CMP_EQ, 7);
  out[i] = x[64 + i];
}

// `x` has six rows of 64. The first is the source, and each other row gets one collective's result.
extern "C" __global__ void collectives(float *x, float *out) {
  const int me = nvshmem_team_my_pe(NVSHMEM_TEAM_WORLD), i = threadIdx.x;
  x[i] = 100 * me + i;
  nvshmemx_barrier_all_block();
  nvshmemx_float_sum_reduce_block(NVSHMEM_TEAM_WORLD, x + 64, x, 64);
  if (i >= 32) nvshmemx_float_max_reducescatter_warp(NVSHMEM_TEAM_WORLD, x + 128, x, 2);
  __syncthreads();
  if (i == 3) nvshmem_float_fcollect(NVSHMEM_TEAM_WORLD, x + 192, x, 2);
  __syncthreads();
  nvshmemx_float_broadcast_block(NVSHMEM_TEAM_WORLD, x + 256, x, 2, 1);
  nvshmemx_float_alltoall_block(NVSHMEM_TEAM_WORLD, x + 320, x, 2);
  if (i < 30) out[i] = x[64 * (1 + i / 6) + i % 6];
  if (i == 30) out[i] = nvshmem_float_g(x + 7, 2);
}

// Every thread of every rank takes a number from rank 0, and adds it to a sum that a lock guards.
extern "C" __global__ void atomics(unsigned long long *words, signed char *bytes, int *out) {
  const unsigned long long number = nvshmem_ulonglong_atomic_fetch_inc(words, 0);
  while (nvshmem_ulonglong_atomic_compare_swap(words + 1, 0, 1, 0) != 0) continue;
  nvshmem_fence();
  nvshmem_ulonglong_p(words + 2, nvshmem_ulonglong_g(words + 2, 0) + number, 0);
  nvshmem_quiet();
  nvshmem_ulonglong_atomic_set(words + 1, 0, 0);
  nvshmem_ulonglong_atomic_or(words + 3, 1ull << (number + 32), 0);
  bytes[0] = -1 - nvshmem_my_pe();
  nvshmemx_barrier_block(NVSHMEM_TEAM_WORLD);
  out[0] = nvshmem_ulonglong_g(words + 2, 0);
  out[1] = nvshmem_ulonglong_atomic_fetch(words + 3, 0) >> 32;
  out[2] = nvshmem_schar_g(bytes, 2);
  out[3] = nvshmem_team_translate_pe(NVSHMEM_TEAM_WORLD, 1, NVSHMEM_TEAM_INVALID);
}
