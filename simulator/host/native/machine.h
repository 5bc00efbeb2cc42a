// A GPU on the host: each thread of a block is a fibre, and all of them take turns on the caller's thread.
// Kernels reach it through the `tilec_` functions, which instrument.ts and each vendor's built-ins call.
#pragma once
#include <stdbool.h>
#include <stdint.h>

enum { MAX_WAVE = 64, MAX_THREADS = 1024 };

// The address of shared memory's first byte; `SHARED_BASE` in instrument.ts.
enum { SHARED_BASE = 0x10000 };

// LLVM's numbers, which AMDGPU and Metal agree on.
enum { GLOBAL_SPACE = 1, GENERIC_SPACE = 0, SHARED_SPACE = 3 };

// A line of the kernel's source, or 0.
typedef uint32_t Site;

// Filled by launch.ts.
typedef struct {
  uint32_t grid[3], block[3];
  uint32_t waveSize, sharedBytes;
  // How many blocks may be in flight at once, when those that are wait for each other.
  uint32_t residentBlocks;
  // Every thread of a block must reach the same barrier, and none may have returned.
  uint32_t uniformBarriers;
  uint32_t seed, timeLimitSeconds;
} Launch;

typedef struct Fibre Fibre;
typedef struct Block Block;

typedef enum { READY, YIELDED, AT_WAVE, AT_BARRIER, DONE } State;

typedef struct {
  Block *block;
  Fibre *fibre;
  uint32_t index;
  State state;
  // Where it waits, and with what.
  Site site;
  void *operands;
} Thread;

typedef struct {
  uint32_t live, arrived;
  uint64_t orderedAt;
} Wave;

// One thread's access to a byte of shared memory.
typedef struct {
  uint64_t time;
  uint32_t thread;
  Site site;
} Access;

typedef struct {
  Access write, reads[2];
} History;

struct Block {
  uint32_t index[3];
  uint32_t live, arrived;
  // Accesses to shared memory before this time happened before any later one.
  uint64_t orderedAt;
  Thread threads[MAX_THREADS];
  Wave waves[MAX_THREADS / 32];
  uint8_t *shared;
  History *history;
};

extern Launch launch;
extern Thread *current;
// Counts barriers. It never restarts, so that no history needs clearing.
extern uint64_t now;

// scheduler.c

// Ends the launch.
_Noreturn __attribute__((format(printf, 3, 4))) void fault(Site site, const char *code, const char *format, ...);

// Gets the operands of every lane of a wave, null for a lane that has returned or never was, and writes their results.
typedef void WaveFunction(void *const *lanes, Site site);

// Waits for the thread's whole wave to get here, and runs `function` once for all of it.
void wave_call(WaveFunction *function, void *operands, Site site);
// As `wave_call`, for a matrix instruction, which has no meaning without all its lanes.
void require_whole_wave(void *const *lanes, Site site);
void wave_barrier(Site site);
void block_barrier(bool ordersShared, Site site);
// Something happened that a waiting thread could be waiting for.
void note_progress(void);
// An atomic changed nothing, so its thread may be waiting for another.
void note_poll(Site site);

uint32_t thread_index(uint32_t axis);

// memory.c

void prepare_shared(Block *block);
void release_shared(Block *block);
void forget_regions(void);
uint64_t complete_address(uint64_t address, uint32_t bits);
void *tilec_load(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site);
void tilec_store(uint64_t address, uint32_t space, uint32_t bytes, uint32_t alignment, Site site, const uint8_t *value,
                 uint32_t floatBytes);

// fibres.c

// A fibre that runs `body` from its start when it is next resumed. Null if the host has no memory for its stack.
Fibre *take_fibre(void (*body)(void));
void return_fibre(Fibre *fibre);
// Runs a fibre until it calls `suspend`.
void resume(Fibre *fibre);
void suspend(void);

// floats.c

float tilec_from_bf16(uint16_t bits);
float from_f16(uint16_t bits);
