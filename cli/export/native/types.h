#include <stddef.h>
#include <stdint.h>

/* DLPack's own header is used where there is one. If yours has another path, include it before this file. */
#if !defined(DLPACK_DLPACK_H_) && !defined(TILEC_OWN_DLPACK) && defined(__has_include)
#if __has_include(<dlpack/dlpack.h>)
#include <dlpack/dlpack.h>
#endif
#endif

#ifndef TILEC_TYPES_H_
#define TILEC_TYPES_H_

#ifndef DLPACK_DLPACK_H_
/* The part of DLPack that a launch reads, which is the same in all its versions. */
enum { kDLCPU = 1, kDLCUDA = 2, kDLCUDAHost = 3, kDLCUDAManaged = 13 };
enum { kDLInt = 0, kDLUInt = 1, kDLFloat = 2, kDLBfloat = 4, kDLBool = 6 };

typedef struct {
  int32_t device_type;
  int32_t device_id;
} DLDevice;

typedef struct {
  uint8_t code;
  uint8_t bits;
  uint16_t lanes;
} DLDataType;

typedef struct {
  void *data;
  DLDevice device;
  int32_t ndim;
  DLDataType dtype;
  int64_t *shape;
  int64_t *strides; /* In elements. NULL means row-major. */
  uint64_t byte_offset;
} DLTensor;
#endif

/* One argument of a kernel that is launched by name. */
typedef union {
  const DLTensor *tensor;
  int64_t integer; /* A whole number, a bool, or any integer dtype but u64. */
  uint64_t u64;
  double real; /* Any float dtype, to which it is rounded. */
} TilecValue;

/* The type of `GOMP_parallel`, which the OpenMP libraries of GCC, LLVM and Intel all have. */
typedef void TilecParallel(void (*work)(void *data), void *data, unsigned threads, unsigned flags);

#endif
