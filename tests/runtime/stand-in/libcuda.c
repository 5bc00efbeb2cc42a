/*
 * A stand-in for NVIDIA's driver. It is compiled against the real cuda.h, so each exported name, structure and
 * enumeration is the vendor's, and it refuses what the header's documentation forbids.
 */
#include <cuda.h>

#include "machine.h"

static struct { int version, devices, capability; size_t memoryBytes; } config = {CUDA_VERSION, 1, 80, 1ull << 28};
static bool isInitialized;
static int contexts[MAX_DEVICES];
static _Thread_local int current = -1;
static _Thread_local CUstreamCaptureMode captureMode = CU_STREAM_CAPTURE_MODE_GLOBAL;
static CUstream capturedGlobally;
static int (*encodeMap)(void *map, int type, int rank, uint64_t address, const cuuint64_t *sizes, const cuuint64_t *strides,
                        const cuuint32_t *box, const cuuint32_t *steps, int interleave, int swizzle, int promotion, int fill);

void standInConfigure(int version, int devices, int capability, size_t memoryBytes, void *encode) {
  config.version = version, config.devices = devices, config.capability = capability, config.memoryBytes = memoryBytes;
  encodeMap = encode;
}

#define INITIALIZED() \
  TRY(injectedStatus(__func__)); \
  REQUIRE(isInitialized, CUDA_ERROR_NOT_INITIALIZED)
#define IN_CONTEXT() \
  INITIALIZED(); \
  REQUIRE(current >= 0, CUDA_ERROR_INVALID_CONTEXT)
/* Once a kernel has faulted, the context refuses all new work. */
#define HEALTHY() \
  IN_CONTEXT(); \
  TRY(stickyStatus[current])
/* What a capture in the global mode forbids, unless the thread has left that mode. */
#define UNSAFE() \
  REQUIRE(!capturedGlobally || captureMode == CU_STREAM_CAPTURE_MODE_RELAXED, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED)
#define VALID(condition) REQUIRE(condition, CUDA_ERROR_INVALID_VALUE)
#define DEVICE(device) REQUIRE(device >= 0 && device < config.devices, CUDA_ERROR_INVALID_DEVICE)
#define OWN(handle, kind) REQUIRE(isLive(handle, kind) && ((Object *)handle)->device == current, CUDA_ERROR_INVALID_HANDLE)
#define OWN_STREAM(stream) \
  if ((stream = streamNamed(stream, current))) OWN(stream, STREAM)
#define ON_DEVICE(address, bytes) \
  VALID(holding(MEMORY, hostAddress(address), bytes) && holding(MEMORY, hostAddress(address), bytes)->device == current)
#define OBJECT(handle) ((Object *)(handle))

#define NAMED(name) case name: *text = #name; return CUDA_SUCCESS

CUresult cuGetErrorName(CUresult error, const char **text) {
  switch (error) {
    NAMED(CUDA_ERROR_INVALID_VALUE); NAMED(CUDA_ERROR_OUT_OF_MEMORY); NAMED(CUDA_ERROR_NOT_INITIALIZED);
    NAMED(CUDA_ERROR_STUB_LIBRARY); NAMED(CUDA_ERROR_NO_DEVICE); NAMED(CUDA_ERROR_INVALID_DEVICE);
    NAMED(CUDA_ERROR_INVALID_CONTEXT); NAMED(CUDA_ERROR_INVALID_PTX); NAMED(CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
    NAMED(CUDA_ERROR_INVALID_HANDLE); NAMED(CUDA_ERROR_NOT_FOUND); NAMED(CUDA_ERROR_ILLEGAL_ADDRESS);
    NAMED(CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES); NAMED(CUDA_ERROR_LAUNCH_FAILED); NAMED(CUDA_ERROR_NOT_SUPPORTED);
    NAMED(CUDA_ERROR_SYSTEM_DRIVER_MISMATCH); NAMED(CUDA_ERROR_INVALID_CLUSTER_SIZE); NAMED(CUDA_ERROR_ASSERT);
    default: *text = NULL; return CUDA_ERROR_INVALID_VALUE;
  }
}

CUresult cuGetErrorString(CUresult error, const char **text) {
  TRY(cuGetErrorName(error, text));
  *text = "said the stand-in";
  return CUDA_SUCCESS;
}

/* Devices and contexts. */

CUresult cuDriverGetVersion(int *version) {
  VALID(version);
  *version = config.version;
  return CUDA_SUCCESS;
}

CUresult cuInit(unsigned flags) {
  TRY(injectedStatus(__func__));
  VALID(flags == 0);
  isInitialized = config.devices > 0;
  return isInitialized ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE;
}

CUresult cuDeviceGetCount(int *count) {
  INITIALIZED();
  *count = config.devices;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice *device, int ordinal) {
  INITIALIZED(); DEVICE(ordinal);
  *device = ordinal;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetName(char *name, int length, CUdevice device) {
  INITIALIZED(); DEVICE(device); VALID(length > 0);
  snprintf(name, length, "Stand-in sm_%d", config.capability);
  return CUDA_SUCCESS;
}

CUresult cuDeviceTotalMem(size_t *bytes, CUdevice device) {
  INITIALIZED(); DEVICE(device);
  *bytes = config.memoryBytes;
  return CUDA_SUCCESS;
}

static int maxSharedBytes(void) {
  int capability = config.capability;
  return 1024 * (capability < 80 ? 64 : capability == 80 ? 163 : capability >= 90 && capability < 120 ? 227 : 99);
}

CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice device) {
  INITIALIZED(); DEVICE(device);
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X: *value = INT32_MAX; break;
    case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y: case CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z: *value = 65535; break;
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: *value = 6; break;
    case CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE: *value = 1 << 16; break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: *value = config.capability / 10; break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: *value = config.capability % 10; break;
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN: *value = maxSharedBytes(); break;
    default: VALID(!"a known attribute");
  }
  return CUDA_SUCCESS;
}

/* Retaining a context does not make it current. */
CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device) {
  INITIALIZED(); DEVICE(device);
  contexts[device]++;
  *context = (CUcontext)&contexts[device];
  return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext context) {
  INITIALIZED();
  int device = context ? (int *)context - contexts : -1;
  REQUIRE(!context || (device >= 0 && device < config.devices && contexts[device] > 0), CUDA_ERROR_INVALID_CONTEXT);
  current = device;
  return CUDA_SUCCESS;
}

CUresult cuCtxGetCurrent(CUcontext *context) {
  INITIALIZED();
  *context = current >= 0 ? (CUcontext)&contexts[current] : NULL;
  return CUDA_SUCCESS;
}

CUresult cuCtxGetDevice(CUdevice *device) {
  IN_CONTEXT();
  *device = current;
  return CUDA_SUCCESS;
}

/* A bit for each device whose context has been opened. */
int standInOpenContexts(void) {
  int open = 0;
  for (int device = 0; device < MAX_DEVICES; device++) open |= (contexts[device] > 0) << device;
  return open;
}

CUresult cuCtxSynchronize(void) {
  IN_CONTEXT();
  for (Object *each = objects; each; each = each->next) {
    REQUIRE(!(each->isCapturing && each->device == current), CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  }
  return finishDevice(current);
}

/* Memory. */

CUresult cuMemAlloc(CUdeviceptr *address, size_t bytes) {
  HEALTHY(); UNSAFE(); VALID(bytes > 0);
  if (bytesInUse(current) + bytes > config.memoryBytes) return CUDA_ERROR_OUT_OF_MEMORY;
  *address = deviceAddress(allocate(MEMORY, current, bytes));
  return CUDA_SUCCESS;
}

/* It "may" wait for the device, so it does not. */
CUresult cuMemFree(CUdeviceptr address) {
  IN_CONTEXT();
  Object *memory = holding(MEMORY, hostAddress(address), 1);
  VALID(memory && deviceAddress(memory) == address && !isCopying(memory));
  release(memory);
  return CUDA_SUCCESS;
}

CUresult cuMemAllocHost(void **pointer, size_t bytes) {
  HEALTHY(); UNSAFE(); VALID(bytes > 0);
  *pointer = allocate(PINNED, current, bytes)->bytes;
  return CUDA_SUCCESS;
}

CUresult cuMemFreeHost(void *pointer) {
  IN_CONTEXT();
  Object *memory = holding(PINNED, pointer, 1);
  VALID(memory && memory->bytes == pointer && !isCopying(memory));
  release(memory);
  return CUDA_SUCCESS;
}

CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  IN_CONTEXT();
  Object *memory = holding(MEMORY, hostAddress(address), 1);
  if (!memory) return CUDA_ERROR_INVALID_VALUE;
  switch (attribute) {
    case CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL: *(int *)value = memory->device; break;
    case CU_POINTER_ATTRIBUTE_RANGE_START_ADDR: *(CUdeviceptr *)value = deviceAddress(memory); break;
    case CU_POINTER_ATTRIBUTE_RANGE_SIZE: *(size_t *)value = memory->size; break;
    default: VALID(!"a known attribute");
  }
  return CUDA_SUCCESS;
}

/* Only copies from and to pinned memory are asynchronous. */
CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void *from, size_t bytes, CUstream stream) {
  HEALTHY(); OWN_STREAM(stream); ON_DEVICE(to, bytes); VALID(holding(PINNED, from, bytes));
  enqueue((Work){.what = COPY, .to = hostAddress(to), .from = from, .bytes = bytes}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoHAsync(void *to, CUdeviceptr from, size_t bytes, CUstream stream) {
  HEALTHY(); OWN_STREAM(stream); ON_DEVICE(from, bytes); VALID(holding(PINNED, to, bytes));
  enqueue((Work){.what = COPY, .to = to, .from = hostAddress(from), .bytes = bytes}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoDAsync(CUdeviceptr to, CUdeviceptr from, size_t bytes, CUstream stream) {
  HEALTHY(); OWN_STREAM(stream); ON_DEVICE(to, bytes); ON_DEVICE(from, bytes);
  VALID(to + bytes <= from || from + bytes <= to);
  enqueue((Work){.what = COPY, .to = hostAddress(to), .from = hostAddress(from), .bytes = bytes}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuMemcpy2DAsync(const CUDA_MEMCPY2D *copy, CUstream stream) {
  HEALTHY(); OWN_STREAM(stream);
  size_t width = copy->WidthInBytes, moreRows = copy->Height - 1;
  VALID(width && copy->Height && !copy->srcXInBytes && !copy->srcY && !copy->dstXInBytes && !copy->dstY);
  VALID(copy->srcPitch >= width && copy->dstPitch >= width && copy->srcPitch <= INT32_MAX && copy->dstPitch <= INT32_MAX);
  Work work = {.what = COPY, .bytes = width, .moreRows = moreRows, .toPitch = copy->dstPitch, .fromPitch = copy->srcPitch};
  size_t toSpan = moreRows * copy->dstPitch + width, fromSpan = moreRows * copy->srcPitch + width;
  if (copy->srcMemoryType == CU_MEMORYTYPE_HOST) {
    VALID(copy->dstMemoryType == CU_MEMORYTYPE_DEVICE && holding(PINNED, copy->srcHost, fromSpan)); ON_DEVICE(copy->dstDevice, toSpan);
    work.to = hostAddress(copy->dstDevice), work.from = copy->srcHost;
  } else {
    VALID(copy->srcMemoryType == CU_MEMORYTYPE_DEVICE && copy->dstMemoryType == CU_MEMORYTYPE_HOST);
    VALID(holding(PINNED, copy->dstHost, toSpan)); ON_DEVICE(copy->srcDevice, fromSpan);
    work.to = copy->dstHost, work.from = hostAddress(copy->srcDevice);
  }
  enqueue(work, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuMemsetD8Async(CUdeviceptr to, unsigned char value, size_t bytes, CUstream stream) {
  HEALTHY(); OWN_STREAM(stream); ON_DEVICE(to, bytes);
  enqueue((Work){.what = FILL, .to = hostAddress(to), .value = value, .bytes = bytes}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

/* Streams and events. */

CUresult cuStreamCreate(CUstream *stream, unsigned flags) {
  HEALTHY(); VALID(flags == CU_STREAM_DEFAULT || flags == CU_STREAM_NON_BLOCKING);
  *stream = (CUstream)create(STREAM, current);
  OBJECT(*stream)->isNonBlocking = flags == CU_STREAM_NON_BLOCKING;
  return CUDA_SUCCESS;
}

CUresult cuStreamDestroy(CUstream stream) {
  IN_CONTEXT(); OWN(stream, STREAM); VALID(!OBJECT(stream)->isCapturing);
  release(OBJECT(stream));
  return CUDA_SUCCESS;
}

CUresult cuStreamSynchronize(CUstream stream) {
  IN_CONTEXT(); OWN_STREAM(stream);
  REQUIRE(!stream || !OBJECT(stream)->isCapturing, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  return finishStream(OBJECT(stream), current);
}

/* The event may be of another device. */
CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned flags) {
  HEALTHY(); OWN_STREAM(stream); VALID(flags == CU_EVENT_WAIT_DEFAULT);
  REQUIRE(isLive(event, EVENT), CUDA_ERROR_INVALID_HANDLE);
  enqueue((Work){.what = WAIT, .awaited = OBJECT(event)->work}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuEventCreate(CUevent *event, unsigned flags) {
  HEALTHY(); VALID(flags == CU_EVENT_DEFAULT || flags == CU_EVENT_DISABLE_TIMING);
  *event = (CUevent)create(EVENT, current);
  OBJECT(*event)->flags = flags;
  return CUDA_SUCCESS;
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  HEALTHY(); OWN(event, EVENT); OWN_STREAM(stream);
  OBJECT(event)->work = enqueue((Work){.what = MARK}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuEventQuery(CUevent event) {
  HEALTHY(); OWN(event, EVENT);
  return poll(OBJECT(event)->work) ? stickyStatus[current] : CUDA_ERROR_NOT_READY;
}

CUresult cuEventSynchronize(CUevent event) {
  IN_CONTEXT(); OWN(event, EVENT);
  finish(OBJECT(event)->work);
  return stickyStatus[current];
}

CUresult cuEventElapsedTime(float *milliseconds, CUevent start, CUevent end) {
  HEALTHY(); OWN(start, EVENT); OWN(end, EVENT);
  Object *a = OBJECT(start), *b = OBJECT(end);
  REQUIRE(a->work && b->work && !((a->flags | b->flags) & CU_EVENT_DISABLE_TIMING), CUDA_ERROR_INVALID_HANDLE);
  REQUIRE(a->work->isDone && b->work->isDone, CUDA_ERROR_NOT_READY);
  *milliseconds = b->work->milliseconds - a->work->milliseconds;
  return CUDA_SUCCESS;
}

CUresult cuEventDestroy(CUevent event) {
  IN_CONTEXT(); OWN(event, EVENT);
  release(OBJECT(event));
  return CUDA_SUCCESS;
}

CUresult cuLaunchHostFunc(CUstream stream, CUhostFn function, void *data) {
  HEALTHY(); OWN_STREAM(stream); VALID(function);
  enqueue((Work){.what = HOST, .host = function, .to = data}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

/* Graphs. */

/* Capturing a blocking stream would forbid the use of the default stream meanwhile, so that is refused too. */
CUresult cuStreamBeginCapture(CUstream stream, CUstreamCaptureMode mode) {
  HEALTHY(); OWN(stream, STREAM); VALID(mode != CU_STREAM_CAPTURE_MODE_THREAD_LOCAL && OBJECT(stream)->isNonBlocking);
  REQUIRE(!OBJECT(stream)->isCapturing, CUDA_ERROR_ILLEGAL_STATE);
  if (mode == CU_STREAM_CAPTURE_MODE_GLOBAL) capturedGlobally = stream;
  OBJECT(stream)->isCapturing = true;
  OBJECT(stream)->work = NULL;
  return CUDA_SUCCESS;
}

CUresult cuThreadExchangeStreamCaptureMode(CUstreamCaptureMode *mode) {
  INITIALIZED(); VALID(mode && *mode <= CU_STREAM_CAPTURE_MODE_RELAXED);
  CUstreamCaptureMode previous = captureMode;
  captureMode = *mode;
  *mode = previous;
  return CUDA_SUCCESS;
}

CUresult cuStreamIsCapturing(CUstream stream, CUstreamCaptureStatus *status) {
  IN_CONTEXT(); OWN_STREAM(stream);
  *status = stream && OBJECT(stream)->isCapturing ? CU_STREAM_CAPTURE_STATUS_ACTIVE : CU_STREAM_CAPTURE_STATUS_NONE;
  return CUDA_SUCCESS;
}

CUresult cuStreamEndCapture(CUstream stream, CUgraph *graph) {
  IN_CONTEXT(); OWN(stream, STREAM); REQUIRE(OBJECT(stream)->isCapturing, CUDA_ERROR_ILLEGAL_STATE);
  if (capturedGlobally == stream) capturedGlobally = NULL;
  OBJECT(stream)->isCapturing = false;
  *graph = (CUgraph)create(GRAPH, current);
  OBJECT(*graph)->work = OBJECT(stream)->work;
  return CUDA_SUCCESS;
}

CUresult cuGraphInstantiate(CUgraphExec *executable, CUgraph graph, unsigned long long flags) {
  HEALTHY(); OWN(graph, GRAPH); VALID(flags == 0);
  *executable = (CUgraphExec)create(GRAPH_EXEC, current);
  OBJECT(*executable)->work = OBJECT(graph)->work;
  return CUDA_SUCCESS;
}

CUresult cuGraphLaunch(CUgraphExec executable, CUstream stream) {
  HEALTHY(); OWN(executable, GRAPH_EXEC); OWN_STREAM(stream);
  for (Work *work = OBJECT(executable)->work; work; work = work->next) enqueue(*work, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuGraphDestroy(CUgraph graph) {
  IN_CONTEXT(); OWN(graph, GRAPH);
  release(OBJECT(graph));
  return CUDA_SUCCESS;
}

CUresult cuGraphExecDestroy(CUgraphExec executable) {
  IN_CONTEXT(); OWN(executable, GRAPH_EXEC);
  release(OBJECT(executable));
  return CUDA_SUCCESS;
}

/* Modules and launches. */

CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *options, void **values) {
  HEALTHY(); VALID(image);
  char *log = NULL;
  unsigned logBytes = 0;
  for (unsigned i = 0; i < count; i++) {
    if (options[i] == CU_JIT_ERROR_LOG_BUFFER) log = values[i];
    else if (options[i] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES) logBytes = (uintptr_t)values[i];
    else VALID(!"a known option");
  }
  VALID(!log == !logBytes && logBytes <= 1 << 20);
  int id = executor.load ? executor.load(current, image, log, logBytes) : 0;
  if (id < 0) return -id;
  *module = (CUmodule)create(MODULE, current);
  OBJECT(*module)->id = id;
  OBJECT(*module)->image = strcpy(malloc(strlen(image) + 1), image);
  return CUDA_SUCCESS;
}

/* Null if it is not loaded in the current context. */
const char *standInModuleText(CUmodule module) {
  return isLive(module, MODULE) && OBJECT(module)->device == current ? OBJECT(module)->image : NULL;
}

CUresult cuModuleUnload(CUmodule module) {
  IN_CONTEXT(); OWN(module, MODULE);
  release(OBJECT(module));
  return CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
  HEALTHY(); OWN(module, MODULE);
  Object *found = findFunction(OBJECT(module), name, current);
  found->maxDynamicShared = 48 * 1024;
  *function = (CUfunction)found;
  return found->id < 0 ? -found->id : CUDA_SUCCESS;
}

#define OWN_FUNCTION(function) \
  OWN(function, FUNCTION); \
  OWN(OBJECT(function)->module, MODULE)

CUresult cuFuncGetAttribute(int *value, CUfunction_attribute attribute, CUfunction function) {
  HEALTHY(); OWN_FUNCTION(function);
  switch (attribute) {
    case CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK: *value = 1024; break;
    case CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES: case CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES: *value = 0; break;
    case CU_FUNC_ATTRIBUTE_NUM_REGS: *value = 32; break;
    case CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES: *value = OBJECT(function)->maxDynamicShared; break;
    default: VALID(!"a known attribute");
  }
  return CUDA_SUCCESS;
}

CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) {
  HEALTHY(); OWN_FUNCTION(function);
  if (attribute == CU_FUNC_ATTRIBUTE_NON_PORTABLE_CLUSTER_SIZE_ALLOWED) {
    OBJECT(function)->allowsLargeClusters = value;
    return CUDA_SUCCESS;
  }
  VALID(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES && value <= maxSharedBytes());
  OBJECT(function)->maxDynamicShared = value;
  return CUDA_SUCCESS;
}

/* With no executor nothing has read the module, so this is left out, as it is in drivers before CUDA 12.4. */
#ifndef STAND_IN_IDLE
CUresult cuFuncGetParamInfo(CUfunction function, size_t index, size_t *offset, size_t *size) {
  HEALTHY(); OWN_FUNCTION(function);
  if (index >= (size_t)OBJECT(function)->parameterCount) return CUDA_ERROR_INVALID_VALUE;
  *offset = OBJECT(function)->parameters[2 * index], *size = OBJECT(function)->parameters[2 * index + 1];
  return CUDA_SUCCESS;
}
#endif

CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int *blocks, CUfunction function, int threads, size_t sharedBytes) {
  HEALTHY(); OWN_FUNCTION(function); VALID(threads > 0);
  int bySharedMemory = sharedBytes ? maxSharedBytes() / sharedBytes : 32;
  *blocks = 2048 / threads < bySharedMemory ? 2048 / threads : bySharedMemory;
  return CUDA_SUCCESS;
}

/* The stand-in's multiprocessors are in groups of three, and a cluster must fit in one group. */
CUresult cuOccupancyMaxActiveClusters(int *clusters, CUfunction function, const CUlaunchConfig *given) {
  HEALTHY(); OWN_FUNCTION(function); VALID(given && given->numAttrs == 1);
  REQUIRE(config.capability >= 90, CUDA_ERROR_NOT_SUPPORTED);
  VALID(given->attrs[0].id == CU_LAUNCH_ATTRIBUTE_CLUSTER_DIMENSION);
  VALID(given->sharedMemBytes <= (unsigned)OBJECT(function)->maxDynamicShared);
  unsigned x = given->attrs[0].value.clusterDim.x, y = given->attrs[0].value.clusterDim.y, z = given->attrs[0].value.clusterDim.z;
  VALID(x && y && z && given->gridDimX && given->gridDimY && given->gridDimZ);
  if (given->gridDimX % x || given->gridDimY % y || given->gridDimZ % z) return CUDA_ERROR_INVALID_CLUSTER_SIZE;
  if (x * y * z > (OBJECT(function)->allowsLargeClusters ? 16 : 8)) return CUDA_ERROR_INVALID_CLUSTER_SIZE;
  int blocks, processors;
  cuOccupancyMaxActiveBlocksPerMultiprocessor(&blocks, function, given->blockDimX * given->blockDimY * given->blockDimZ, given->sharedMemBytes);
  cuDeviceGetAttribute(&processors, CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 0);
  *clusters = processors / 3 * (3 * blocks / (x * y * z));
  return CUDA_SUCCESS;
}

static CUresult launchKernel(Object *function, Launch launch, CUstream stream, void **parameters, void **extra) {
  OWN_FUNCTION(function); OWN_STREAM(stream); VALID(!extra && (parameters || function->parameterCount == 0));
  const uint32_t *grid = launch.grid, *block = launch.block, *cluster = launch.cluster;
  VALID(grid[0] && grid[1] && grid[2] && grid[0] <= INT32_MAX && grid[1] <= 65535 && grid[2] <= 65535);
  VALID(block[0] && block[1] && block[2] && block[0] * block[1] * block[2] <= 1024 && block[2] <= 64);
  VALID(launch.sharedBytes <= (unsigned)function->maxDynamicShared);
  if (cluster[0] && (grid[0] % cluster[0] || grid[1] % cluster[1] || grid[2] % cluster[2])) return CUDA_ERROR_INVALID_CLUSTER_SIZE;
  if (cluster[0] * cluster[1] * cluster[2] > (function->allowsLargeClusters ? 16 : 8)) return CUDA_ERROR_INVALID_CLUSTER_SIZE;
  if (launch.isCooperative) {
    int resident, processors, blocks = cluster[0] ? cluster[0] * cluster[1] * cluster[2] : 0;
    cuOccupancyMaxActiveBlocksPerMultiprocessor(&resident, (CUfunction)function, block[0] * block[1] * block[2], launch.sharedBytes);
    cuDeviceGetAttribute(&processors, CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 0);
    uint64_t most = blocks ? processors / 3 * (3 * resident / blocks) * blocks : processors * resident;
    REQUIRE((uint64_t)grid[0] * grid[1] * grid[2] <= most, CUDA_ERROR_COOPERATIVE_LAUNCH_TOO_LARGE);
  }
  if (!executor.run) return CUDA_SUCCESS;

  const uint32_t *layout = function->parameters;
  int count = function->parameterCount;
  size_t bytes = count ? layout[2 * count - 2] + layout[2 * count - 1] : 0;
  uint8_t *copy = calloc(1, bytes + 1);
  for (int i = 0; i < count; i++) memcpy(copy + layout[2 * i], parameters[i], layout[2 * i + 1]);
  enqueue((Work){.what = KERNEL, .function = function, .launch = launch, .from = copy, .bytes = bytes}, OBJECT(stream), current);
  return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction function, unsigned x, unsigned y, unsigned z, unsigned blockX, unsigned blockY,
                        unsigned blockZ, unsigned sharedBytes, CUstream stream, void **parameters, void **extra) {
  HEALTHY();
  Launch launch = {.grid = {x, y, z}, .block = {blockX, blockY, blockZ}, .sharedBytes = sharedBytes};
  return launchKernel(OBJECT(function), launch, stream, parameters, extra);
}

CUresult cuLaunchKernelEx(const CUlaunchConfig *given, CUfunction function, void **parameters, void **extra) {
  HEALTHY(); VALID(given && (given->attrs || given->numAttrs == 0));
  Launch launch = {.grid = {given->gridDimX, given->gridDimY, given->gridDimZ},
                   .block = {given->blockDimX, given->blockDimY, given->blockDimZ},
                   .sharedBytes = given->sharedMemBytes};
  for (unsigned i = 0; i < given->numAttrs; i++) {
    const CUlaunchAttribute *attribute = &given->attrs[i];
    if (attribute->id == CU_LAUNCH_ATTRIBUTE_COOPERATIVE) {
      launch.isCooperative = attribute->value.cooperative;
      continue;
    }
    REQUIRE(config.capability >= 90, CUDA_ERROR_NOT_SUPPORTED);
    if (attribute->id == CU_LAUNCH_ATTRIBUTE_CLUSTER_DIMENSION) {
      launch.cluster[0] = attribute->value.clusterDim.x;
      launch.cluster[1] = attribute->value.clusterDim.y;
      launch.cluster[2] = attribute->value.clusterDim.z;
      VALID(launch.cluster[0] && launch.cluster[1] && launch.cluster[2]);
    } else {
      VALID(attribute->id == CU_LAUNCH_ATTRIBUTE_PROGRAMMATIC_STREAM_SERIALIZATION);
      launch.isDependent = attribute->value.programmaticStreamSerializationAllowed;
    }
  }
  return launchKernel(OBJECT(function), launch, given->hStream, parameters, extra);
}

/* The simulator's encoder takes these numbers, and checks the rest of the rules. */
_Static_assert(CU_TENSOR_MAP_DATA_TYPE_UINT8 == 0 && CU_TENSOR_MAP_DATA_TYPE_UINT16 == 1 && CU_TENSOR_MAP_DATA_TYPE_UINT32 == 2 &&
               CU_TENSOR_MAP_DATA_TYPE_INT32 == 3 && CU_TENSOR_MAP_DATA_TYPE_UINT64 == 4 && CU_TENSOR_MAP_DATA_TYPE_INT64 == 5 &&
               CU_TENSOR_MAP_DATA_TYPE_FLOAT16 == 6 && CU_TENSOR_MAP_DATA_TYPE_FLOAT32 == 7 && CU_TENSOR_MAP_DATA_TYPE_FLOAT64 == 8 &&
               CU_TENSOR_MAP_DATA_TYPE_BFLOAT16 == 9, "data types");
#if CUDA_VERSION >= 12080
_Static_assert(CU_TENSOR_MAP_DATA_TYPE_16U4_ALIGN16B == 14 && CU_TENSOR_MAP_DATA_TYPE_16U6_ALIGN16B == 15, "padded types");
#endif
_Static_assert(CU_TENSOR_MAP_SWIZZLE_32B == 1 && CU_TENSOR_MAP_SWIZZLE_64B == 2 && CU_TENSOR_MAP_SWIZZLE_128B == 3 &&
               CU_TENSOR_MAP_L2_PROMOTION_L2_128B == 2 && CU_TENSOR_MAP_FLOAT_OOB_FILL_NONE == 0, "modes");

CUresult cuTensorMapEncodeTiled(CUtensorMap *map, CUtensorMapDataType type, cuuint32_t rank, void *address,
                                const cuuint64_t *sizes, const cuuint64_t *strides, const cuuint32_t *box,
                                const cuuint32_t *steps, CUtensorMapInterleave interleave, CUtensorMapSwizzle swizzle,
                                CUtensorMapL2promotion promotion, CUtensorMapFloatOOBfill fill) {
  HEALTHY(); REQUIRE(config.capability >= 90, CUDA_ERROR_NOT_SUPPORTED);
  VALID(map && (uintptr_t)map % _Alignof(CUtensorMap) == 0 && rank >= 1 && rank <= 5 && sizes && strides && box && steps);
  ON_DEVICE((uintptr_t)address, 1);
  return encodeMap(map, type, rank, (uintptr_t)address, sizes, strides, box, steps, interleave, swizzle, promotion, fill);
}
