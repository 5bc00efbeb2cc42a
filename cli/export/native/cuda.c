/* Launches on NVIDIA's cards, in the primary context and on the caller's stream. */
#include <pthread.h>
#include <stdlib.h>

#include "cuda-driver.h"

/* `CUfunction_attribute`, `CUlaunchAttributeID`, `CUjit_option` and `CUstreamCaptureMode`. */
enum { STATIC_SHARED_BYTES = 1, MAX_DYNAMIC_SHARED_BYTES = 8, ALLOWS_LARGE_CLUSTERS = 14 };
enum { CLUSTER_DIMENSION = 4, PROGRAMMATIC_STREAM_SERIALIZATION = 6 };
enum { JIT_ERROR_LOG_BUFFER = 5, JIT_ERROR_LOG_BUFFER_SIZE_BYTES = 6 };
enum { CAPTURE_MODE_RELAXED = 2 };

/* What a block gets without asking, the largest cluster that every card with clusters has, and the first such card. */
enum { DEFAULT_SHARED_BYTES = 48 * 1024, PORTABLE_CLUSTER = 8, HOPPER = 90 };

/* Code that is loaded on one card. It stays until the process ends. */
typedef struct CudaFunction {
  const Card *card;
  void *handle;
  uint64_t placeholders; /* `PADDED_ROW` bytes for each tensor map, in case its tensor is empty. */
  /* A launch that logs holds this until it has read the log, which is allocated by the first. */
  pthread_mutex_t log_lock;
  uint64_t log;
  void *host_log;
  struct CudaFunction *next;
} CudaFunction;

static pthread_mutex_t load_lock = PTHREAD_MUTEX_INITIALIZER;

/* Code for sm_90a runs on that chip only, while the driver compiles code for a plain target for any later card. */
int choose_cuda_code(Launch *launch, int ordinal) {
  const Card *card;
  TRY(open_card(ordinal, &card));
  const Variant *variant = launch->variant;
  int best = 0;
  for (const Code *code = variant->code; code < variant->code + variant->code_count; code++) {
    const CudaCode *cuda = code->cuda;
    if (!cuda || cuda->capability > card->capability || (cuda->is_specific && cuda->capability < card->capability))
      continue;
    int merit = cuda->capability + cuda->is_specific;
    if (merit < best) continue;
    best = merit;
    launch->code = code;
  }
  if (launch->code) return 0;
  return fail("target-not-bundled",
              "%s was compiled for %s, which cuda:%d cannot run\nhint: its compute capability is %d.%d",
              launch->kernel->name, launch->kernel->targets, ordinal, card->capability / 10, card->capability % 10);
}

static int require_driver(const Launch *launch, int version) {
  if (version <= driver.version) return 0;
  return fail("driver-too-old", "the driver supports CUDA %d.%d, and %s needs CUDA %d.%d or later",
              driver.version / 1000, driver.version % 1000 / 10, launch->kernel->name, version / 1000,
              version % 1000 / 10);
}

static int reserve_resources(const Launch *launch, const Card *card, void *handle) {
  const unsigned *cluster = launch->code->cuda->cluster;
  int dynamic = (int)launch->code->shared_bytes;
  int fixed;
  TRY(CALL(cuFuncGetAttribute, &fixed, STATIC_SHARED_BYTES, handle));
  if (dynamic + fixed > card->max_shared_bytes) {
    return fail("out-of-resources",
                "%s needs %d bytes of shared memory, and the card has %d\nhint: compile it for this card",
                launch->kernel->name, dynamic + fixed, card->max_shared_bytes);
  }
  if (dynamic + fixed > DEFAULT_SHARED_BYTES) TRY(CALL(cuFuncSetAttribute, handle, MAX_DYNAMIC_SHARED_BYTES, dynamic));
  if (cluster[0] * cluster[1] * cluster[2] > PORTABLE_CLUSTER)
    TRY(CALL(cuFuncSetAttribute, handle, ALLOWS_LARGE_CLUSTERS, 1));
  return 0;
}

static int prepare_function(const Launch *launch, void *module, CudaFunction *function) {
  const Code *code = launch->code;
  TRY(CALL(cuModuleGetFunction, &function->handle, module, code->cuda->entry));
  TRY(reserve_resources(launch, function->card, function->handle));
  size_t maps = 0;
  for (int i = 0; i < code->parameter_count; i++) maps += code->parameters[i].map != NULL;
  return maps > 0 ? CALL(cuMemAlloc_v2, &function->placeholders, maps * PADDED_ROW) : 0;
}

static int load_function(const Launch *launch, CudaFunction *function) {
  TRY(require_driver(launch, launch->code->cuda->oldest_driver));
  char log[1024] = "";
  int options[] = {JIT_ERROR_LOG_BUFFER, JIT_ERROR_LOG_BUFFER_SIZE_BYTES};
  /* An option that is a number goes in the place of a pointer, not behind one. */
  void *values[] = {log, (void *)sizeof log};
  void *module;
  if (CALL(cuModuleLoadDataEx, &module, launch->code->cuda->ptx, 2, options, values)) return add_to_error("\n%s", log);
  if (prepare_function(launch, module, function) == 0) return 0;
  driver.cuModuleUnload(module);
  return -1;
}

/*
 * A capture in the default mode, as PyTorch starts it, forbids every thread to allocate, and is lost if one does. What
 * loading allocates is never freed, so a graph may well use it.
 */
static int load_beside_captures(const Launch *launch, CudaFunction *function) {
  int mode = CAPTURE_MODE_RELAXED;
  TRY(CALL(cuThreadExchangeStreamCaptureMode, &mode));
  int status = load_function(launch, function);
  driver.cuThreadExchangeStreamCaptureMode(&mode);
  return status;
}

/* NULL on failure. */
static CudaFunction *find_function(const Launch *launch, const Card *card) {
  CudaFunction **head = launch->code->cuda->loaded;
  CudaFunction *function = *head;
  while (function && function->card != card) function = function->next;
  if (function) return function;
  function = malloc(sizeof *function);
  if (!function) return fail("out-of-memory", "cannot allocate the description of a kernel"), NULL;
  *function = (CudaFunction){.card = card, .log_lock = PTHREAD_MUTEX_INITIALIZER, .next = *head};
  if (load_beside_captures(launch, function) == 0) return *head = function;
  free(function);
  return NULL;
}

/* Loads through the map of an empty tensor give zeros, as they do outside any tensor, and stores reach nothing. */
static int write_tensor_maps(const Launch *launch, const CudaFunction *function, void *stream, uint8_t *bytes) {
  uint64_t placeholder = function->placeholders;
  for (int i = 0; i < launch->code->parameter_count; i++) {
    const Parameter *parameter = &launch->code->parameters[i];
    if (!parameter->map) continue;
    const View *view = &launch->views[parameter->slot];
    if (view->span == 0) TRY(CALL(cuMemsetD8Async, placeholder, 0, PADDED_ROW, stream));
    TRY(encode_tensor_map(parameter->map, parameter->dtype, view, placeholder, function->card->capability,
                          bytes + parameter->offset));
    placeholder += PADDED_ROW;
  }
  return 0;
}

static int submit(const Launch *launch, const CudaFunction *function, void *stream) {
  const Code *code = launch->code;
  const CudaCode *cuda = code->cuda;
  _Alignas(TENSOR_MAP_BYTES) uint8_t bytes[code->parameter_bytes + 1];
  void *pointers[code->parameter_count + 1];
  for (int i = 0; i < code->parameter_count; i++) pointers[i] = bytes + code->parameters[i].offset;
  write_parameters(launch, function->log, bytes);
  TRY(write_tensor_maps(launch, function, stream, bytes));

  LaunchAttribute attributes[2];
  LaunchConfig config = {
      .grid = {launch->grid[0], launch->grid[1], launch->grid[2]},
      .block = {cuda->threads[0], cuda->threads[1], cuda->threads[2]},
      .shared_bytes = code->shared_bytes,
      .stream = stream,
      .attributes = attributes,
  };
  /* Before Hopper a cluster has one block, and a dependent launch simply waits, which is always correct. */
  if (function->card->capability >= HOPPER && cuda->cluster[0] > 0) {
    attributes[config.attribute_count++] =
        (LaunchAttribute){CLUSTER_DIMENSION, {{cuda->cluster[0], cuda->cluster[1], cuda->cluster[2]}}};
  }
  if (function->card->capability >= HOPPER && cuda->dependent_launch) {
    attributes[config.attribute_count++] = (LaunchAttribute){PROGRAMMATIC_STREAM_SERIALIZATION, {{1}}};
  }
  if (config.attribute_count > 0) return CALL(cuLaunchKernelEx, &config, function->handle, pointers, NULL);
  return CALL(cuLaunchKernel, function->handle, config.grid[0], config.grid[1], config.grid[2], config.block[0],
              config.block[1], config.block[2], config.shared_bytes, stream, pointers, NULL);
}

static int read_log(const CudaFunction *function, size_t bytes, void *stream) {
  TRY(CALL(cuMemcpyDtoHAsync_v2, function->host_log, function->log, bytes, stream));
  return CALL(cuStreamSynchronize, stream);
}

/* It waits for the kernel, so that a failed assertion is the error of this call. */
static int submit_with_log(const Launch *launch, CudaFunction *function, void *stream) {
  int is_capturing;
  TRY(CALL(cuStreamIsCapturing, stream, &is_capturing));
  if (is_capturing) {
    return fail("not-capturable", "%s has a console.log or an assert, so a graph cannot hold it", launch->kernel->name);
  }
  if (!function->log) TRY(CALL(cuMemAlloc_v2, &function->log, LOG_BYTES));
  if (!function->host_log) TRY(CALL(cuMemAllocHost_v2, &function->host_log, LOG_BYTES));
  TRY(CALL(cuMemsetD8Async, function->log, 0, LOG_HEADER_BYTES, stream));
  TRY(submit(launch, function, stream));
  TRY(read_log(function, LOG_HEADER_BYTES, stream));
  size_t used = used_log_bytes(function->host_log);
  if (used > LOG_HEADER_BYTES) TRY(read_log(function, used, stream));
  return report_log(function->host_log, launch->code->log_sites);
}

static int launch_in_context(const Launch *launch, const Card *card, void *stream) {
  pthread_mutex_lock(&load_lock);
  CudaFunction *function = find_function(launch, card);
  pthread_mutex_unlock(&load_lock);
  if (!function) return -1;
  if (!launch->code->log_sites) return submit(launch, function, stream);
  pthread_mutex_lock(&function->log_lock);
  int status = submit_with_log(launch, function, stream);
  pthread_mutex_unlock(&function->log_lock);
  return status;
}

/* The thread gets its own context back, since that is also the current device of CUDA's runtime. */
int launch_on_cuda(const Launch *launch, int ordinal, void *stream) {
  const Card *card;
  void *callers;
  TRY(open_card(ordinal, &card));
  TRY(CALL(cuCtxGetCurrent, &callers));
  if (callers == card->context) return launch_in_context(launch, card, stream);
  TRY(CALL(cuCtxSetCurrent, card->context));
  int status = launch_in_context(launch, card, stream);
  driver.cuCtxSetCurrent(callers);
  return status;
}
