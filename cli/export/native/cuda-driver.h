/* The part of NVIDIA's driver that a launch needs. It is found at run time, so the library loads on any machine. */
#pragma once
#include "library.h"

/* `CUlaunchAttribute` and `CUlaunchConfig`. */
typedef struct {
  int id;
  union {
    unsigned words[16];
    void *alignment;
  } value;
} LaunchAttribute;

typedef struct {
  unsigned grid[3], block[3], shared_bytes;
  void *stream;
  LaunchAttribute *attributes;
  unsigned attribute_count;
} LaunchConfig;

/* By the exported symbol, with the release of CUDA that brought each function that not every kernel needs. */
#define DRIVER_FUNCTIONS(F)                                                                                           \
  F(cuGetErrorName, 0, int, const char **)                                                                            \
  F(cuDriverGetVersion, 0, int *)                                                                                     \
  F(cuInit, 0, unsigned)                                                                                              \
  F(cuDeviceGetCount, 0, int *)                                                                                       \
  F(cuDeviceGet, 0, int *, int)                                                                                       \
  F(cuDeviceGetAttribute, 0, int *, int, int)                                                                         \
  F(cuDevicePrimaryCtxRetain, 0, void **, int)                                                                        \
  F(cuCtxGetCurrent, 0, void **)                                                                                      \
  F(cuCtxSetCurrent, 0, void *)                                                                                       \
  F(cuMemAlloc_v2, 0, uint64_t *, size_t)                                                                             \
  F(cuMemAllocHost_v2, 0, void **, size_t)                                                                            \
  F(cuMemsetD8Async, 0, uint64_t, unsigned char, size_t, void *)                                                      \
  F(cuMemcpyDtoHAsync_v2, 0, void *, uint64_t, size_t, void *)                                                        \
  F(cuStreamSynchronize, 0, void *)                                                                                   \
  F(cuStreamIsCapturing, 0, void *, int *)                                                                            \
  F(cuThreadExchangeStreamCaptureMode, 0, int *)                                                                      \
  F(cuModuleLoadDataEx, 0, void **, const void *, unsigned, int *, void **)                                           \
  F(cuModuleUnload, 0, void *)                                                                                        \
  F(cuModuleGetFunction, 0, void **, void *, const char *)                                                            \
  F(cuFuncGetAttribute, 0, int *, int, void *)                                                                        \
  F(cuFuncSetAttribute, 0, void *, int, int)                                                                          \
  F(cuLaunchKernel, 0, void *, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, void *, void **, \
    void **)                                                                                                          \
  F(cuLaunchKernelEx, 11080, const LaunchConfig *, void *, void **, void **)                                          \
  F(cuTensorMapEncodeTiled, 12000, void *, int, uint32_t, void *, const uint64_t *, const uint64_t *,                 \
    const uint32_t *, const uint32_t *, int, int, int, int)

#define DECLARE(name, since, ...) int (*name)(__VA_ARGS__);
typedef struct {
  int version; /* 12040 is CUDA 12.4. */
  DRIVER_FUNCTIONS(DECLARE)
} Driver;
#undef DECLARE

typedef struct {
  int capability, max_shared_bytes;
  void *context; /* The primary one, which every CUDA library in the process shares. */
} Card;

/* It is filled in once `open_card` has succeeded. */
extern Driver driver;

/* Gives the same card for the same ordinal, for as long as the process lives. */
int open_card(int ordinal, const Card **card);
/* 0 if the status is the driver's success. */
int check_status(int status, const char *what);
#define CALL(name, ...) check_status(driver.name(__VA_ARGS__), #name)

/* tensor-maps.c: `placeholder` is `PADDED_ROW` bytes of the device, at which the map of an empty tensor points. */
int encode_tensor_map(const TensorMap *map, const DType *dtype, const View *view, uint64_t placeholder, int capability,
                      uint8_t *encoded);
