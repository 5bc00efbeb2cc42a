/*
 * The part of a stand-in GPU driver that no vendor owns: handles, memory, queues of work, and injected faults.
 *
 * Work runs as late as the rules allow: only when the host waits for it, or for something that is ordered after it.
 * So a buffer that is reused too early, or a missing wait between streams, gives wrong numbers here as on a card.
 */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DEVICES 4
/* A device address is a host address plus this, so that mixing the two up is caught. */
#define DEVICE_BIAS (1ull << 49)
#define POISON 0xcd
/* A kernel's parameters take less than 32 KiB, and each at least a byte. */
#define MAX_PARAMETERS 32768

typedef enum { MEMORY, PINNED, STREAM, EVENT, MODULE, FUNCTION, GRAPH, GRAPH_EXEC } Kind;

typedef struct Object Object;

typedef struct Launch {
  uint32_t grid[3], block[3], cluster[3], sharedBytes, isDependent, isCooperative;
} Launch;

typedef struct Work {
  enum { COPY, FILL, KERNEL, MARK, WAIT, HOST } what;
  int device;
  Object *stream; /* NULL for the default stream. */
  uint8_t *to;
  const uint8_t *from; /* For a kernel, its parameters. */
  size_t bytes;
  size_t moreRows, toPitch, fromPitch; /* For a 2D copy, of which `bytes` is one row. */
  uint8_t value;
  Object *function;
  Launch launch;
  void (*host)(void *); /* A function of the host, which gets `to`. */
  struct Work *awaited;
  bool isDone;
  int polls;
  double milliseconds;
  struct Work *next;
} Work;

/* Objects are never given back to the heap, so that a stale handle can be recognised. */
struct Object {
  Kind kind;
  int device;
  bool isLive;
  uint8_t *bytes;
  size_t size;
  unsigned flags;
  bool isCapturing, isNonBlocking;
  Work *work; /* An event's mark, or the work of a capture or a graph. */
  Object *module;
  char *image; /* A module's text. */
  int id;
  int parameterCount, maxDynamicShared, allowsLargeClusters;
  uint32_t *parameters; /* The offset and size of each. */
  Object *next;
};

/* What the harness supplies. Without it, modules load and launches do nothing. */
typedef struct Executor {
  /* Gives an id, or a negated status. */
  int (*load)(int device, const char *image, char *log, int logBytes);
  /* Gives an id, or a negated status, and writes the count and then each offset and size. */
  int (*find)(int module, const char *name, int *count, uint32_t *parameters);
  /* Gives a status, and writes how long it took. */
  int (*run)(int function, const Launch *launch, const uint8_t *parameters, int bytes, double *milliseconds);
} Executor;

static Executor executor;
static Object *objects;
static Work *pending, **pendingEnd = &pending;
static int stickyStatus[MAX_DEVICES];
static double clockMilliseconds[MAX_DEVICES];
static size_t copiedBytes, filledBytes;
static char violations[4096];
static struct { char name[64]; int status, skip; } injected;

/* A broken precondition is recorded as well as refused, so that a caller which ignores the status still fails. */
#define REQUIRE(condition, status) \
  do { if (!(condition)) return violate(__func__, #condition, status); } while (0)
#define TRY(call) \
  do { int status_ = (call); if (status_) return status_; } while (0)

static int violate(const char *function, const char *condition, int status) {
  size_t used = strlen(violations);
  snprintf(violations + used, sizeof violations - used, "%s: %s\n", function, condition);
  return status;
}

static int injectedStatus(const char *function) {
  if (!injected.status || strcmp(injected.name, function) || injected.skip-- > 0) return 0;
  int status = injected.status;
  injected.status = 0;
  return status;
}

static Object *create(Kind kind, int device) {
  Object *object = calloc(1, sizeof *object);
  *object = (Object){.kind = kind, .device = device, .isLive = true, .next = objects};
  return objects = object;
}

static bool isLive(const void *handle, Kind kind) {
  const Object *object = handle;
  return object && object->kind == kind && object->isLive;
}

/* The stream that a handle stands for. Both vendors call the calling thread's default stream 2, which is a blocking one. */
static void *streamNamed(void *handle, int device) {
  static _Thread_local Object *perThread[MAX_DEVICES];
  if (handle != (void *)2 || device < 0) return handle;
  return perThread[device] ? perThread[device] : (perThread[device] = create(STREAM, device));
}

static Object *allocate(Kind kind, int device, size_t size) {
  Object *object = create(kind, device);
  object->bytes = memset(aligned_alloc(256, (size + 255) / 256 * 256), POISON, size);
  object->size = size;
  return object;
}

/* Its id is a negated status if the module has no such kernel. */
static Object *findFunction(Object *module, const char *name, int device) {
  static uint32_t layout[2 * MAX_PARAMETERS];
  Object *found = create(FUNCTION, device);
  found->module = module;
  found->id = executor.find ? executor.find(module->id, name, &found->parameterCount, layout) : 0;
  size_t bytes = 2 * found->parameterCount * sizeof *layout;
  found->parameters = memcpy(malloc(bytes), layout, bytes);
  return found;
}

static uint8_t *hostAddress(uint64_t address) { return (uint8_t *)(uintptr_t)(address - DEVICE_BIAS); }
static uint64_t deviceAddress(const Object *memory) { return (uintptr_t)memory->bytes + DEVICE_BIAS; }

/* The allocation that holds the whole range. */
static Object *holding(Kind kind, const uint8_t *start, size_t bytes) {
  for (Object *each = objects; each; each = each->next) {
    if (isLive(each, kind) && start >= each->bytes && start + bytes <= each->bytes + each->size) return each;
  }
  return NULL;
}

static size_t bytesInUse(int device) {
  size_t total = 0;
  for (Object *each = objects; each; each = each->next) total += isLive(each, MEMORY) && each->device == device ? each->size : 0;
  return total;
}

static Work *enqueue(Work description, Object *stream, int device) {
  Work *work = malloc(sizeof *work);
  *work = description;
  work->stream = stream, work->device = device, work->next = NULL;
  if (stream && stream->isCapturing) {
    Work **end = &stream->work;
    while (*end) end = &(*end)->next;
    return *end = work;
  }
  *pendingEnd = work;
  pendingEnd = &work->next;
  return work;
}

/* The legacy default stream is ordered with every blocking stream of its device. */
static bool isOrdered(const Work *earlier, const Work *later) {
  if (earlier->device != later->device) return false;
  const Object *a = earlier->stream, *b = later->stream;
  return a == b || (!a && !b->isNonBlocking) || (!b && !a->isNonBlocking);
}

static void finish(Work *work) {
  if (!work || work->isDone) return;
  for (Work *earlier = pending; earlier != work; earlier = earlier->next) {
    if (!earlier->isDone && isOrdered(earlier, work)) finish(earlier);
  }
  finish(work->awaited);
  int *status = &stickyStatus[work->device];
  double milliseconds = 0;
  for (size_t row = 0; !*status && work->what == COPY && row <= work->moreRows; row++) {
    memmove(work->to + row * work->toPitch, work->from + row * work->fromPitch, work->bytes);
    copiedBytes += work->bytes;
  }
  if (!*status && work->what == FILL) memset(work->to, work->value, work->bytes), filledBytes += work->bytes;
  if (!*status && work->what == HOST) work->host(work->to);
  if (!*status && work->what == KERNEL) {
    if (!work->function->module->isLive) violate(__func__, "a kernel's module is loaded when it runs", 0);
    *status = executor.run(work->function->id, &work->launch, work->from, work->bytes, &milliseconds);
  }
  work->milliseconds = clockMilliseconds[work->device] += milliseconds;
  work->isDone = true;
  while (pending && pending->isDone) pending = pending->next;
  if (!pending) pendingEnd = &pending;
}

static int finishStream(Object *stream, int device) {
  finish(enqueue((Work){.what = MARK}, stream, device));
  return stickyStatus[device];
}

static int finishDevice(int device) {
  for (Work *work = pending; work; work = work->next) {
    if (work->device == device) finish(work);
  }
  return stickyStatus[device];
}

/* An event is done only on the third asking, so that callers have to handle "not ready". */
static bool poll(Work *mark) {
  if (mark && ++mark->polls >= 3) finish(mark);
  return !mark || mark->isDone;
}

static bool isCopying(const Object *memory) {
  const uint8_t *start = memory->bytes, *end = start + memory->size;
  for (Work *work = pending; work; work = work->next) {
    bool touches = (work->to >= start && work->to < end) || (work->from >= start && work->from < end);
    if (!work->isDone && touches && !stickyStatus[work->device]) return true;
  }
  return false;
}

static void release(Object *object) {
  object->isLive = false;
  free(object->bytes);
  object->bytes = NULL;
}

/* The harness's controls. */

void standInAttach(void *load, void *find, void *run) { executor = (Executor){load, find, run}; }
size_t standInCopiedBytes(void) { return copiedBytes; }
size_t standInFilledBytes(void) { return filledBytes; }
const char *standInViolations(void) { return violations; }

/* The call of `function` after the next `skip` gives `status`. */
void standInInject(const char *function, int status, int skip) {
  snprintf(injected.name, sizeof injected.name, "%s", function);
  injected.status = status, injected.skip = skip;
}

int standInCount(int kind) {
  int count = 0;
  for (Object *each = objects; each; each = each->next) count += isLive(each, kind);
  return count;
}

/* Writes the address and size of each of a device's allocations, and gives their number. */
int standInAllocations(int device, uint64_t *ranges, int most) {
  int count = 0;
  for (Object *each = objects; each && count < most; each = each->next) {
    if (!isLive(each, MEMORY) || each->device != device) continue;
    ranges[2 * count] = deviceAddress(each), ranges[2 * count + 1] = each->size;
    count++;
  }
  return count;
}
