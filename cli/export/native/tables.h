/* What the library knows of its kernels. `tilec compile --python` writes the tables, from the bundle's manifest. */
#pragma once
#include <stdbool.h>

#include "constants.h"
#include "types.h"

typedef enum { CLASS_BOOL, CLASS_SIGNED, CLASS_UNSIGNED, CLASS_FLOAT } DTypeClass;

typedef struct {
  const char *name;
  DTypeClass class;
  int code;  /* DLPack's. */
  int bits;  /* In a tensor. */
  int bytes; /* In a parameter. */
  /* The format of a float. A power of two has no fraction, no sign and no zero. */
  int exponent_bits, fraction_bits, padding_bits;
  bool has_infinity, has_nan;
} DType;

typedef enum { STRIDE_ANY, STRIDE_UNIT, STRIDE_ALIGNED } StrideKind;

typedef struct {
  StrideKind stride;
  int64_t size; /* -1 for any. */
  int64_t multiple_of;
} Axis;

/* A plain whole number has the dtype of the kernel's indices, and any other plain number is an f64. */
typedef struct {
  const char *label; /* Such as "argument 1 (weights.q)". */
  const DType *dtype;
  bool is_tensor, is_index;
  int rank;
  const Axis *axes;
  bool aligned_address, aligned_size, whole_bytes, paddable;
} Slot;

typedef enum { WINDOW_FIRST, WINDOW_TILE, WINDOW_SLICE } WindowKind;

typedef struct {
  WindowKind kind;
  int position; /* Among the axes of the map. */
  int64_t extent;
} Window;

#define MAX_MAP_RANK 5

/* See `TensorMapParameter`. The data type and the swizzle are the driver's numbers. */
typedef struct {
  int rank, axes[MAX_MAP_RANK];
  uint32_t box[MAX_MAP_RANK];
  int data_type, swizzle;
  bool is_padded;
  int window_count;
  Window windows[MAX_MAP_RANK];
} TensorMap;

typedef enum { FROM_ADDRESS, FROM_SIZE, FROM_STRIDE, FROM_SCALAR, FROM_LOG, FROM_TENSOR_MAP } Source;

typedef struct {
  Source source;
  int slot, axis;
  size_t offset;
  const DType *dtype;
  const TensorMap *map;
} Parameter;

/* Constant text, or a tile of this dtype and shape. */
typedef struct {
  const char *text;
  const DType *dtype;
  int rank;
  const int64_t *shape;
} LogPart;

typedef struct {
  int part_count;
  const LogPart *parts;
  const char *location;
} LogSite;

typedef struct {
  int first, second;
} SlotPair;

typedef void CpuEntry(void *parameters, void *scratch, int32_t *grid, int64_t first, int64_t end);

typedef struct {
  int level;
  CpuEntry *entry;
  const float *work; /* About how many elements one block computes. */
} CpuCode;

typedef struct {
  int capability;   /* Major times ten plus minor. */
  bool is_specific; /* It runs on that chip only, as sm_90a does. */
  int oldest_driver;
  const char *ptx, *entry;
  unsigned threads[3], cluster[3]; /* With no cluster, zeros. */
  bool dependent_launch;
  struct CudaFunction **loaded; /* The head of a list, with an item for each device that has run it. */
} CudaCode;

/* One target's code, of which either `cpu` or `cuda` is set. */
typedef struct {
  const CpuCode *cpu;
  const CudaCode *cuda;
  size_t shared_bytes;
  int parameter_count;
  const Parameter *parameters;
  size_t parameter_bytes;
  int apart_count;
  const SlotPair *apart; /* Tensors that must not overlap. One that is paired with itself must not overlap itself. */
  const LogSite *log_sites;
} Code;

/* A kernel for one set of dtypes. */
typedef struct {
  const Slot *slots;
  int axis_count; /* Of all its tensors together. */
  bool has_wide_indices;
  int code_count;
  const Code *code;
} Variant;

typedef struct {
  const char *name;
  const char *targets; /* For messages. */
  int slot_count, variant_count;
  const Variant *variants;
} Kernel;

extern const DType DTYPES[DTYPE_COUNT];
extern const Kernel KERNELS[KERNEL_COUNT];
