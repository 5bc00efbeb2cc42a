/*
 * What the files of the library give each other. A function that can fail gives 0 if it does not, and otherwise the
 * result of `fail`.
 */
#pragma once
#include <inttypes.h>

#include "tables.h"

#define TRY(call)               \
  do {                          \
    if ((call) != 0) return -1; \
  } while (0)

/* A tensor argument, in elements of the kernel's dtype. */
typedef struct {
  uint64_t start, end; /* The addresses of its first byte, and of the one past its last. */
  int64_t span;        /* The elements from the first to just past the last. */
  int64_t *sizes, *strides;
} View;

/* A call whose arguments have been checked. */
typedef struct {
  const Kernel *kernel;
  const Variant *variant;
  const Code *code;
  const TilecValue *values;
  const View *views; /* By slot, for those that hold tensors. */
  int64_t grid[3];
} Launch;

/* errors.c: the last error of each thread. The codes are those of tilec's manual. */
__attribute__((format(printf, 2, 3))) int fail(const char *code, const char *format, ...);
__attribute__((format(printf, 1, 2))) int add_to_error(const char *format, ...);
const char *error_code(void);
const char *error_message(void);

/* scalars.c */
uint64_t encode_float(const DType *dtype, double value);
double decode_float(const DType *dtype, uint64_t bits);
/* Rounded up to whole bytes. */
int64_t bytes_for(const DType *dtype, int64_t elements);
/* The fewest elements that fill a multiple of `bytes`, which is a power of two. */
int64_t elements_to_fill(const DType *dtype, int64_t bytes);

/* arguments.c */
int find_device(const Kernel *kernel, const TilecValue *values, DLDevice *device);
int choose_variant(const Kernel *kernel, const TilecValue *values, const Variant **variant);
/* `numbers` has room for two for each axis. */
int read_views(const Launch *launch, View *views, int64_t *numbers);
/* Writes all but the tensor maps. */
void write_parameters(const Launch *launch, uint64_t log_address, uint8_t *bytes);

/* assumptions.c */
int check_assumptions(const Launch *launch);

/* log.c: `console.log` and `assert`. */
size_t used_log_bytes(const uint32_t *header);
/* Prints the lines, and fails if an assertion did. */
int report_log(const uint32_t *log, const LogSite *sites);

/* threads.c */
int count_threads(int32_t *count);

/* openmp.c: `threads` of the `team` take part. False if there was no memory for the blocks. */
bool run_on_openmp(TilecParallel *parallel, int32_t team, int32_t threads, const Code *code, void *parameters,
                   int32_t grid[3]);

/* cpu.c */
void set_threads(int32_t count, TilecParallel *parallel);
int choose_cpu_code(Launch *launch);
int launch_on_cpu(const Launch *launch);

/* cuda.c */
int choose_cuda_code(Launch *launch, int ordinal);
int launch_on_cuda(const Launch *launch, int ordinal, void *stream);

/* launch.c */
int launch_kernel(const Kernel *kernel, const TilecValue *values, const int64_t grid[3], void *stream);
int launch_by_name(const char *name, const TilecValue *values, int32_t count, const int64_t grid[3], void *stream);
