// Every access to global or shared memory comes here, to be checked and translated to the host's address.
#include "machine.h"
#include <stdlib.h>
#include <string.h>

typedef struct {
  uint64_t address, bytes;
  uint8_t *host;
} Region;

static Region *regions;
static uint32_t regionCount;

// Makes an allocation visible to the next launch, and to no later one.
bool tilec_map(uint64_t address, uint8_t *host, uint64_t bytes) {
  Region *grown = realloc(regions, (regionCount + 1) * sizeof *regions);
  if (!grown) return false;
  regions = grown;
  regions[regionCount++] = (Region){address, bytes, host};
  return true;
}

// As `tilec_map`, for a variable of the kernel's own module. Every thread calls it.
void tilec_map_variable(uint8_t *host, uint64_t bytes) {
  for (const Region *region = regions; region < regions + regionCount; region++) {
    if (region->host == host) return;
  }
  if (!tilec_map((uintptr_t)host, host, bytes)) fault(0, "out-of-memory", "the host is full");
}

void forget_regions(void) { regionCount = 0; }

// An allocation's address may have more bits than a GPU's. This gives the nearest address that ends in the GPU's bits.
uint64_t complete_address(uint64_t address, uint32_t bits) {
  uint64_t complete = address, least = UINT64_MAX;
  for (const Region *region = regions; region < regions + regionCount; region++) {
    int64_t offset = (int64_t)((address - region->address) << (64 - bits)) >> (64 - bits);
    if ((uint64_t)llabs(offset) >= least) continue;
    least = llabs(offset);
    complete = region->address + offset;
  }
  return complete;
}

void prepare_shared(Block *block) {
  if (!block->shared) block->shared = malloc(launch.sharedBytes + 1);
  if (!block->history) block->history = calloc(launch.sharedBytes + 1, sizeof(History));
  // All ones is a NaN in every float format.
  if (block->shared) memset(block->shared, 0xff, launch.sharedBytes);
}

void release_shared(Block *block) {
  free(block->shared);
  free(block->history);
  block->shared = NULL;
  block->history = NULL;
}

// Pointers to shared memory have 32 bits on the GPU, so arithmetic on them wraps.
static uint32_t shared_offset(uint64_t address) { return (uint32_t)address - SHARED_BASE; }

// A generic pointer may also point to a thread's stack or to a constant. Those have addresses of the host, which lie
// between the neighbours of a null pointer and the simulated allocations.
static bool is_of_host(uint64_t address) { return address >> 32 != 0 && address >> 48 == 0; }

static uint8_t *translate(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site) {
  if (space == GENERIC_SPACE && is_of_host(address)) return (uint8_t *)address;
  const char *name = space == SHARED_SPACE ? "shared" : "global";
  if (address & (alignment - 1)) {
    fault(site, "misaligned-access", "an access to %s memory that claims an alignment of %u is off by %u", name,
          alignment, (uint32_t)address & (alignment - 1));
  }
  if (space == SHARED_SPACE) {
    uint32_t offset = shared_offset(address);
    if ((uint64_t)offset + bytes <= launch.sharedBytes) return current->block->shared + offset;
    fault(site, "out-of-bounds", "%u bytes at offset %d lie outside the block's %u bytes of shared memory", bytes,
          (int32_t)offset, launch.sharedBytes);
  }
  const Region *nearest = NULL;
  for (const Region *region = regions; region < regions + regionCount; region++) {
    uint64_t offset = address - region->address;
    if (offset < region->bytes && offset + bytes <= region->bytes) return region->host + offset;
    if (!nearest || llabs((int64_t)offset) < llabs((int64_t)(address - nearest->address))) nearest = region;
  }
  if (!nearest) fault(site, "out-of-bounds", "it accesses global memory, and the launch was given none");
  fault(site, "out-of-bounds", "%u bytes at offset %lld lie outside the nearest allocation, of %llu bytes", bytes,
        (long long)(address - nearest->address), (unsigned long long)nearest->bytes);
}

static bool same_wave(uint32_t a, uint32_t b) { return (a ^ b) < launch.waveSize; }

// Whether nothing orders an earlier access before what the current thread does now.
static bool is_concurrent(const Access *earlier) {
  const Block *block = current->block;
  if (earlier->time < block->orderedAt || earlier->thread == current->index) return false;
  if (!same_wave(earlier->thread, current->index)) return true;
  return earlier->time >= block->waves[current->index / launch.waveSize].orderedAt;
}

static _Noreturn void race(const char *does, const char *did, const Access *earlier, uint32_t offset, Site site) {
  fault(site, "shared-race", "it %s byte %u of shared memory, which thread %u %s at {%u} with no barrier between", does,
        offset, earlier->thread, did, earlier->site);
}

void *tilec_load(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site) {
  uint8_t *host = translate(address, space, bytes, alignment, site);
  if (space != SHARED_SPACE) {
    note_progress();
    return host;
  }
  const Access access = {now, current->index, site};
  for (uint32_t offset = shared_offset(address), end = offset + bytes; offset < end; offset++) {
    History *history = &current->block->history[offset];
    if (is_concurrent(&history->write)) race("reads", "wrote", &history->write, offset, site);
    // The second place keeps a reader that a write by the last one would race with, from another wave if there is one.
    Access *reads = history->reads;
    bool keepsSecond = is_concurrent(&reads[1]) && !same_wave(reads[1].thread, current->index);
    if (!keepsSecond && is_concurrent(&reads[0])) reads[1] = reads[0];
    reads[0] = access;
  }
  return host;
}

// Threads that hold copies of one element may all store it, and their NaNs need not have the same bits.
static bool is_same_value(const uint8_t *a, const uint8_t *b, uint32_t byte, uint32_t floatBytes) {
  if (a[byte] == b[byte] || floatBytes == 0) return a[byte] == b[byte];
  union {
    float f32;
    double f64;
  } x, y;
  memcpy(&x, a + byte - byte % floatBytes, floatBytes);
  memcpy(&y, b + byte - byte % floatBytes, floatBytes);
  return floatBytes == 4 ? x.f32 != x.f32 && y.f32 != y.f32 : x.f64 != x.f64 && y.f64 != y.f64;
}

// `floatBytes` is the size of an element, if those are `float` or `double`, else 0.
void tilec_store(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site, const uint8_t *value,
                 uint32_t floatBytes) {
  uint8_t *host = translate(address, space, bytes, alignment, site);
  if (space != SHARED_SPACE) note_progress();
  for (uint32_t byte = 0; space == SHARED_SPACE && byte < bytes; byte++) {
    uint32_t offset = shared_offset(address) + byte;
    History *history = &current->block->history[offset];
    if (is_concurrent(&history->write) && !is_same_value(host, value, byte, floatBytes)) {
      race("overwrites", "wrote", &history->write, offset, site);
    }
    for (const Access *read = history->reads; read < history->reads + 2; read++) {
      if (is_concurrent(read)) race("overwrites", "read", read, offset, site);
    }
    history->write = (Access){now, current->index, site};
  }
  memcpy(host, value, bytes);
}

// The host's address of what a `memcpy` or a `memset` touches through a generic or a global pointer.
void *tilec_range(uint64_t address, uint32_t space, uint32_t bytes, Site site) {
  note_progress();
  return bytes == 0 ? NULL : translate(address, space, bytes, 1, site);
}

// An atomic works on a copy of its cell. Nothing else runs between the two calls that surround it.
static struct {
  _Alignas(16) uint8_t before[16], after[16];
  uint8_t *host;
  uint32_t bytes, inside;
} atomic;

// An atomic on a narrow element takes its whole word, and a GPU's allocations end on a word. The rest must not change.
static uint32_t bytes_inside(uint64_t address, uint32_t bytes) {
  for (const Region *region = regions; bytes == 4 && region < regions + regionCount; region++) {
    uint64_t offset = address - region->address;
    if (offset < region->bytes && region->bytes - offset < bytes) return region->bytes - offset;
  }
  return bytes;
}

void *tilec_begin_atomic(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site) {
  if (bytes > sizeof atomic.after) fault(site, "unsupported-instruction", "there is no atomic of %u bytes", bytes);
  atomic.bytes = bytes;
  atomic.inside = space == SHARED_SPACE ? bytes : bytes_inside(address, bytes);
  atomic.host = translate(address, space, atomic.inside, alignment, site);
  memcpy(memset(atomic.before, 0xff, bytes), atomic.host, atomic.inside);
  // Threads may hand data over through an atomic in shared memory. Taking each as a barrier can miss a race, but
  // reports none that is not there.
  if (space == SHARED_SPACE) current->block->orderedAt = ++now;
  return memcpy(atomic.after, atomic.before, bytes);
}

void tilec_end_atomic(Site site) {
  if (memcmp(atomic.before + atomic.inside, atomic.after + atomic.inside, atomic.bytes - atomic.inside)) {
    fault(site, "out-of-bounds", "an atomic changes the bytes past the end of an allocation");
  }
  memcpy(atomic.host, atomic.after, atomic.inside);
  if (memcmp(atomic.before, atomic.after, atomic.bytes)) note_progress();
  else note_poll(site);
}
