/* A stand-in for HIP's runtime with three GPUs. It is compiled against AMD's header, so every prototype is the real one. */
#define __HIP_PLATFORM_AMD__
#include <hip/hip_runtime_api.h>

#include "../runtime/stand-in/machine.h"

/* The name that HIP gives each GPU, and its number in a code object's flags. */
static struct { char name[64]; uint8_t machine; bool isIntegrated; } GPUS[] = {
  {"gfx942:sramecc+:xnack-", 0x4c}, {"gfx1100", 0x41}, {"gfx803", 0x2a},
};
static bool isInitialized;
/* The real one starts at device 0, which would hide a missing hipSetDevice. */
static int current = -1;

void standInSetGpu(int device, const char *name, int isIntegrated) {
  snprintf(GPUS[device].name, sizeof GPUS[device].name, "%s", name);
  GPUS[device].isIntegrated = isIntegrated;
}

#define VALID(condition) REQUIRE(condition, hipErrorInvalidValue)
#define CURRENT() TRY(injectedStatus(__func__)); REQUIRE(current >= 0, hipErrorInvalidDevice)
#define OBJECT(handle) ((Object *)(handle))
#define OWN(handle, kind) CURRENT(); REQUIRE(isLive(handle, kind) && OBJECT(handle)->device == current, hipErrorInvalidHandle)
#define OWN_STREAM(stream) if ((stream = streamNamed(stream, current))) { OWN(stream, STREAM); }
#define HOST(pointer) hostAddress((uintptr_t)(pointer))
#define ON_DEVICE(pointer, bytes) VALID(holding(MEMORY, HOST(pointer), bytes) && holding(MEMORY, HOST(pointer), bytes)->device == current)
#define QUEUE(stream, ...) OWN_STREAM(stream); enqueue((Work){__VA_ARGS__}, OBJECT(stream), current); return hipSuccess
#define DESTROY(handle, kind) OWN(handle, kind); release(OBJECT(handle)); return hipSuccess

const char *hipGetErrorName(hipError_t error) { return error == hipErrorOutOfMemory ? "hipErrorOutOfMemory" : "another error"; }

hipError_t hipInit(unsigned flags) { VALID(flags == 0); return isInitialized = true, hipSuccess; }
hipError_t hipRuntimeGetVersion(int *version) { return *version = HIP_VERSION, hipSuccess; }
hipError_t hipGetDeviceCount(int *count) { VALID(isInitialized); return *count = 3, hipSuccess; }
hipError_t hipSetDevice(int device) { VALID(device >= 0 && device < 3); return current = device, hipSuccess; }
hipError_t hipDeviceSynchronize(void) { CURRENT(); return finishDevice(current); }

hipError_t hipGetDeviceProperties(hipDeviceProp_t *properties, int device) {
  VALID(device >= 0 && device < 3);
  *properties = (hipDeviceProp_t){.name = "Stand-in", .totalGlobalMem = 1ull << 33, .sharedMemPerBlock = 65536,
                                  .maxGridSize = {INT32_MAX, 65536, 65535}, .multiProcessorCount = 304, .l2CacheSize = 1 << 22};
  properties->integrated = GPUS[device].isIntegrated;
  strcpy(properties->gcnArchName, GPUS[device].name);
  return hipSuccess;
}

/* Memory. */

hipError_t hipMalloc(void **pointer, size_t size) {
  CURRENT(); VALID(size > 0);
  if (bytesInUse(current) + size > 1 << 30) return hipErrorOutOfMemory;
  return *pointer = (void *)deviceAddress(allocate(MEMORY, current, size)), hipSuccess;
}

hipError_t hipHostMalloc(void **pointer, size_t size, unsigned flags) {
  CURRENT(); VALID(size > 0 && flags == hipHostMallocDefault);
  return *pointer = allocate(PINNED, current, size)->bytes, hipSuccess;
}

static hipError_t freeAt(Kind kind, uint8_t *start) {
  Object *memory = holding(kind, start, 1);
  VALID(memory && memory->bytes == start && !isCopying(memory));
  DESTROY(memory, kind);
}

hipError_t hipFree(void *pointer) { return freeAt(MEMORY, HOST(pointer)); }
hipError_t hipHostFree(void *pointer) { return freeAt(PINNED, pointer); }

hipError_t hipMemGetAddressRange(hipDeviceptr_t *base, size_t *size, hipDeviceptr_t pointer) {
  Object *memory = holding(MEMORY, HOST(pointer), 1);
  if (!memory) return hipErrorNotFound;
  return *base = (void *)deviceAddress(memory), *size = memory->size, hipSuccess;
}

hipError_t hipMemcpyHtoDAsync(hipDeviceptr_t to, void *from, size_t bytes, hipStream_t stream) {
  ON_DEVICE(to, bytes); VALID(holding(PINNED, from, bytes));
  QUEUE(stream, .what = COPY, .to = HOST(to), .from = from, .bytes = bytes);
}

hipError_t hipMemcpyDtoHAsync(void *to, hipDeviceptr_t from, size_t bytes, hipStream_t stream) {
  ON_DEVICE(from, bytes); VALID(holding(PINNED, to, bytes));
  QUEUE(stream, .what = COPY, .to = to, .from = HOST(from), .bytes = bytes);
}

hipError_t hipMemcpyDtoDAsync(hipDeviceptr_t to, hipDeviceptr_t from, size_t bytes, hipStream_t stream) {
  ON_DEVICE(to, bytes); ON_DEVICE(from, bytes);
  QUEUE(stream, .what = COPY, .to = HOST(to), .from = HOST(from), .bytes = bytes);
}

hipError_t hipMemcpy2DAsync(void *to, size_t toPitch, const void *from, size_t fromPitch, size_t width, size_t height,
                            hipMemcpyKind kind, hipStream_t stream) {
  VALID(width && height && toPitch >= width && fromPitch >= width && toPitch <= INT32_MAX && fromPitch <= INT32_MAX);
  size_t toSpan = (height - 1) * toPitch + width, fromSpan = (height - 1) * fromPitch + width;
  if (kind == hipMemcpyHostToDevice) {
    ON_DEVICE(to, toSpan); VALID(holding(PINNED, from, fromSpan));
    to = HOST(to);
  } else {
    ON_DEVICE(from, fromSpan); VALID(kind == hipMemcpyDeviceToHost && holding(PINNED, to, toSpan));
    from = HOST(from);
  }
  QUEUE(stream, .what = COPY, .to = to, .from = from, .bytes = width, .moreRows = height - 1, .toPitch = toPitch, .fromPitch = fromPitch);
}

hipError_t hipMemsetD8Async(hipDeviceptr_t to, unsigned char value, size_t bytes, hipStream_t stream) {
  ON_DEVICE(to, bytes);
  QUEUE(stream, .what = FILL, .to = HOST(to), .value = value, .bytes = bytes);
}

/* Streams and events. */

hipError_t hipStreamCreateWithFlags(hipStream_t *stream, unsigned flags) {
  CURRENT(); VALID(flags == hipStreamDefault || flags == hipStreamNonBlocking);
  *stream = (hipStream_t)create(STREAM, current);
  return OBJECT(*stream)->isNonBlocking = flags, hipSuccess;
}

hipError_t hipStreamDestroy(hipStream_t stream) { DESTROY(stream, STREAM); }
hipError_t hipStreamSynchronize(hipStream_t stream) { OWN_STREAM(stream); return finishStream(OBJECT(stream), current); }

hipError_t hipStreamWaitEvent(hipStream_t stream, hipEvent_t event, unsigned flags) {
  VALID(isLive(event, EVENT) && flags == 0);
  QUEUE(stream, .what = WAIT, .awaited = OBJECT(event)->work);
}

hipError_t hipEventCreateWithFlags(hipEvent_t *event, unsigned flags) {
  CURRENT(); VALID(flags == hipEventDefault || flags == hipEventDisableTiming);
  *event = (hipEvent_t)create(EVENT, current);
  return OBJECT(*event)->flags = flags, hipSuccess;
}

hipError_t hipEventRecord(hipEvent_t event, hipStream_t stream) {
  OWN(event, EVENT); OWN_STREAM(stream);
  return OBJECT(event)->work = enqueue((Work){.what = MARK}, OBJECT(stream), current), hipSuccess;
}

hipError_t hipEventQuery(hipEvent_t event) { OWN(event, EVENT); return poll(OBJECT(event)->work) ? stickyStatus[current] : hipErrorNotReady; }
hipError_t hipEventSynchronize(hipEvent_t event) { OWN(event, EVENT); return finish(OBJECT(event)->work), stickyStatus[current]; }
hipError_t hipEventDestroy(hipEvent_t event) { DESTROY(event, EVENT); }

hipError_t hipEventElapsedTime(float *milliseconds, hipEvent_t start, hipEvent_t stop) {
  OWN(start, EVENT); OWN(stop, EVENT);
  Object *a = OBJECT(start), *b = OBJECT(stop);
  VALID(!a->flags && !b->flags && a->work->isDone && b->work->isDone);
  return *milliseconds = b->work->milliseconds - a->work->milliseconds, hipSuccess;
}

/* Graphs. */

hipError_t hipStreamBeginCapture(hipStream_t stream, hipStreamCaptureMode mode) {
  OWN(stream, STREAM); VALID(mode == hipStreamCaptureModeRelaxed && OBJECT(stream)->isNonBlocking);
  return OBJECT(stream)->isCapturing = true, hipSuccess;
}

hipError_t hipStreamEndCapture(hipStream_t stream, hipGraph_t *graph) {
  OWN(stream, STREAM); VALID(OBJECT(stream)->isCapturing);
  OBJECT(stream)->isCapturing = false;
  *graph = (hipGraph_t)create(GRAPH, current);
  return OBJECT(*graph)->work = OBJECT(stream)->work, hipSuccess;
}

hipError_t hipGraphInstantiateWithFlags(hipGraphExec_t *executable, hipGraph_t graph, unsigned long long flags) {
  OWN(graph, GRAPH); VALID(flags == 0);
  *executable = (hipGraphExec_t)create(GRAPH_EXEC, current);
  return OBJECT(*executable)->work = OBJECT(graph)->work, hipSuccess;
}

hipError_t hipGraphLaunch(hipGraphExec_t executable, hipStream_t stream) {
  OWN(executable, GRAPH_EXEC); OWN_STREAM(stream);
  for (Work *work = OBJECT(executable)->work; work; work = work->next) enqueue(*work, OBJECT(stream), current);
  return hipSuccess;
}

hipError_t hipGraphDestroy(hipGraph_t graph) { DESTROY(graph, GRAPH); }
hipError_t hipGraphExecDestroy(hipGraphExec_t executable) { DESTROY(executable, GRAPH_EXEC); }

/* Modules and launches. */

hipError_t hipModuleLoadData(hipModule_t *module, const void *image) {
  enum { TYPE = 16, MACHINE = 18, FLAGS = 48, SHARED_OBJECT = 3, EM_AMDGPU = 224 };
  const uint8_t *header = image;
  CURRENT(); REQUIRE(header[TYPE] == SHARED_OBJECT && header[MACHINE] == EM_AMDGPU, hipErrorInvalidImage);
  if (header[FLAGS] != GPUS[current].machine) return hipErrorNoBinaryForGpu;
  char log[256];
  int id = executor.load(current, image, log, sizeof log);
  if (id < 0) return -id;
  *module = (hipModule_t)create(MODULE, current);
  return OBJECT(*module)->id = id, hipSuccess;
}

hipError_t hipModuleUnload(hipModule_t module) { DESTROY(module, MODULE); }

hipError_t hipModuleGetFunction(hipFunction_t *function, hipModule_t module, const char *name) {
  OWN(module, MODULE);
  Object *found = findFunction(OBJECT(module), name, current);
  return found->id < 0 ? -found->id : (*function = (hipFunction_t)found, hipSuccess);
}

hipError_t hipFuncGetAttribute(int *value, hipFunction_attribute attribute, hipFunction_t function) {
  OWN(function, FUNCTION);
  return *value = attribute == HIP_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK ? 512 : 0, hipSuccess;
}

hipError_t hipModuleOccupancyMaxActiveBlocksPerMultiprocessor(int *blocks, hipFunction_t function, int threads, size_t shared) {
  OWN(function, FUNCTION);
  return *blocks = 2048 / threads, hipSuccess;
}

hipError_t hipModuleLaunchKernel(hipFunction_t handle, unsigned x, unsigned y, unsigned z, unsigned blockX, unsigned blockY,
                                 unsigned blockZ, unsigned sharedBytes, hipStream_t stream, void **parameters, void **extra) {
  OWN(handle, FUNCTION); VALID(!extra && sharedBytes <= 65536 && (uint64_t)x * blockX <= UINT32_MAX);
  Object *function = OBJECT(handle);
  const uint32_t *layout = function->parameters, count = function->parameterCount;
  size_t bytes = count ? layout[2 * count - 2] + layout[2 * count - 1] : 0;
  uint8_t *copy = calloc(1, bytes + 1);
  for (uint32_t i = 0; i < count; i++) memcpy(copy + layout[2 * i], parameters[i], layout[2 * i + 1]);
  Launch launch = {.grid = {x, y, z}, .block = {blockX, blockY, blockZ}, .sharedBytes = sharedBytes};
  QUEUE(stream, .what = KERNEL, .function = function, .launch = launch, .from = copy, .bytes = bytes);
}
