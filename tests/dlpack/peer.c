/* Another library that produces and consumes DLPack tensors. It is compiled against the real dlpack.h. */
#include <dlpack/dlpack.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef void (*Deleter)(void *);

/* A structure whose deleter's calls are counted. The newest comes first, since an address may be used again. */
typedef struct Spy {
  void *handle;
  Deleter deleter;
  _Atomic int calls;
  struct Spy *next;
} Spy;

static Spy *spies;

static Spy *spyOn(void *handle) {
  Spy *spy = spies;
  while (spy->handle != handle) spy = spy->next;
  return spy;
}

static void countedDeleter(void *handle) {
  Spy *spy = spyOn(handle);
  if (spy->calls++ == 0 && spy->deleter) spy->deleter(handle);
}

static Deleter *deleterIn(void *handle, int isLegacy) {
  return isLegacy ? (Deleter *)&((DLManagedTensor *)handle)->deleter : (Deleter *)&((DLManagedTensorVersioned *)handle)->deleter;
}

static DLTensor *tensorIn(void *handle, int isLegacy) {
  return isLegacy ? &((DLManagedTensor *)handle)->dl_tensor : &((DLManagedTensorVersioned *)handle)->dl_tensor;
}

Spy *peerSpy(void *handle, int isLegacy) {
  Spy *spy = malloc(sizeof *spy);
  *spy = (Spy){handle, *deleterIn(handle, isLegacy), 0, spies};
  *deleterIn(handle, isLegacy) = countedDeleter;
  return spies = spy;
}

int peerCalls(Spy *spy) { return spy->calls; }

static void *copyOf(const void *bytes, size_t count) { return bytes ? memcpy(malloc(count + 1), bytes, count) : NULL; }

void *peerCopy(const void *bytes, size_t count) { return copyOf(bytes, count); }

/* It has no deleter, and is never freed. */
void *peerMake(int isLegacy, uint32_t major, uint32_t minor, uint64_t flags, uint64_t data, uint64_t byteOffset, int deviceType,
               int deviceId, int code, int bits, int lanes, int rank, const int64_t *shape, const int64_t *strides, int axes) {
  DLManagedTensorVersioned *managed = calloc(1, sizeof *managed);
  if (!isLegacy) managed->version = (DLPackVersion){major, minor}, managed->flags = flags;
  *tensorIn(managed, isLegacy) = (DLTensor){.data = (void *)data, .device = {deviceType, deviceId}, .ndim = rank,
                                            .dtype = {code, bits, lanes}, .shape = copyOf(shape, 8 * axes),
                                            .strides = copyOf(strides, 8 * axes), .byte_offset = byteOffset};
  return managed;
}

static char *printList(char *end, const char *name, const int64_t *values, int count) {
  end += sprintf(end, ", \"%s\": [", name);
  for (int i = 0; i < count; i++) end += sprintf(end, "%s%" PRId64, i ? ", " : "", values[i]);
  return end + sprintf(end, "]");
}

/* As JSON. */
const char *peerDescribe(void *handle, int isLegacy) {
  static char text[1024];
  const DLManagedTensorVersioned *managed = handle;
  const DLTensor *t = tensorIn(handle, isLegacy);
  char *end = text + sprintf(text, "{\"data\": \"%" PRIuPTR "\", \"byteOffset\": %" PRIu64, (uintptr_t)t->data, t->byte_offset);
  end += sprintf(end, ", \"device\": [%d, %d]", t->device.device_type, t->device.device_id);
  end += sprintf(end, ", \"dtype\": [%d, %d, %d]", t->dtype.code, t->dtype.bits, t->dtype.lanes);
  end = printList(printList(end, "shape", t->shape, t->ndim), "strides", t->strides, t->ndim);
  if (!isLegacy) {
    end += sprintf(end, ", \"version\": [%u, %u], \"flags\": %" PRIu64, managed->version.major, managed->version.minor, managed->flags);
  }
  sprintf(end, "}");
  return text;
}

void peerDelete(void *handle, int isLegacy) { (*deleterIn(handle, isLegacy))(handle); }

static void *deleteVersioned(void *handle) {
  peerDelete(handle, 0);
  return NULL;
}

/* The caller is blocked meanwhile. */
void peerDeleteOnThread(void *handle) {
  pthread_t thread;
  pthread_create(&thread, NULL, deleteVersioned, handle);
  pthread_join(thread, NULL);
}

/* As an addon of Node's, it exports an External. */
int napi_create_external(void *env, void *data, void *finalize, void *hint, void **result);

void *napi_register_module_v1(void *env, void *exports) {
  napi_create_external(env, &spies, NULL, NULL, &exports);
  return exports;
}

static void *lastHandle;

__attribute__((destructor)) static void deleteLast(void) {
  if (!lastHandle) return;
  peerDeleteOnThread(lastHandle);
  puts("deleted at exit");
}

void peerDeleteAtExit(void *handle) { lastHandle = handle; }
