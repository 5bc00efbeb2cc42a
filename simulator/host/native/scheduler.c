// Runs the blocks of a launch. Each wave runs as far ahead of the others as the barriers let it, which is what shows a
// missing one. A further block starts only when all those in flight wait on memory.
#include "machine.h"
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
  MAX_RESIDENT_BLOCKS = 16,
  // Rounds of the scheduler in which threads only polled: after so many another block starts, or the launch fails.
  ROUNDS_BEFORE_NEXT_BLOCK = 64,
  ROUNDS_BEFORE_DEADLOCK = 20000,
  TRIPS_PER_TURN = 1 << 14,
};

#define TOO_LONG "it still runs after %u s, which TILEC_SIM_TIMEOUT sets"

// Read by launch.ts.
typedef struct {
  Site site;
  uint32_t block[3], thread[3];
  char code[32], message[256];
} Fault;

Launch launch;
Thread *current;
uint64_t now = 1;

static void (*kernel)(const void *parameters);
static const void *parameters;
static uint32_t threadCount, waveCount;
static time_t deadline;
static Fault *report;
static bool hasFailed, hasProgressed;
// The last thread to poll in this round.
static Thread *poller;

static Wave *wave_of(const Thread *thread) { return &thread->block->waves[thread->index / launch.waveSize]; }

static uint32_t lanes_in(uint32_t wave) {
  uint32_t rest = threadCount - wave * launch.waveSize;
  return rest < launch.waveSize ? rest : launch.waveSize;
}

uint32_t thread_index(uint32_t axis) {
  uint32_t index = current->index;
  for (uint32_t lower = 0; lower < axis; lower++) index /= launch.block[lower];
  return index % launch.block[axis];
}

static void describe(Site site, const char *code, const char *format, va_list arguments) {
  hasFailed = true;
  report->site = site;
  for (uint32_t axis = 0; axis < 3; axis++) {
    report->block[axis] = current->block->index[axis];
    report->thread[axis] = thread_index(axis);
  }
  snprintf(report->code, sizeof report->code, "%s", code);
  vsnprintf(report->message, sizeof report->message, format, arguments);
}

void fault(Site site, const char *code, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  describe(site, code, format, arguments);
  va_end(arguments);
  for (;;) suspend();
}

// As `fault`, from outside any fibre.
static void blame(Thread *thread, const char *code, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  current = thread;
  describe(thread->site, code, format, arguments);
  va_end(arguments);
}

static void wait_in(State state, Site site) {
  current->state = state;
  current->site = site;
  suspend();
}

void note_progress(void) { hasProgressed = true; }

void note_poll(Site site) {
  poller = current;
  wait_in(YIELDED, site);
}

// Called on every backward branch, so that no loop keeps the others from running, or runs for ever.
void tilec_loop(Site site) {
  static uint32_t trips;
  if (++trips % TRIPS_PER_TURN) return;
  if (time(NULL) > deadline) fault(site, "deadlock", TOO_LONG, launch.timeLimitSeconds);
  wait_in(YIELDED, site);
}

void tilec_trap(Site site) { fault(site, "trap", "it traps, or does what its language leaves undefined"); }

void tilec_check_division(uint32_t isUndefined, Site site) {
  if (isUndefined) fault(site, "invalid-operation", "an integer division is by zero, or overflows");
}

// What the lanes that wait in each wave have asked for.
static WaveFunction *pending[MAX_RESIDENT_BLOCKS][MAX_THREADS / 32];
static Block blocks[MAX_RESIDENT_BLOCKS];

static WaveFunction **pending_for(const Thread *thread) {
  return &pending[thread->block - blocks][thread->index / launch.waveSize];
}

static void release_wave(void) {
  Wave *wave = wave_of(current);
  if (wave->arrived == 0 || wave->arrived < wave->live) return;
  uint32_t number = current->index / launch.waveSize;
  Thread *lanes = &current->block->threads[number * launch.waveSize];
  void *operands[MAX_WAVE] = {0};
  const Thread *first = NULL;
  for (uint32_t lane = 0; lane < lanes_in(number); lane++) {
    if (lanes[lane].state != AT_WAVE) continue;
    if (!first) first = &lanes[lane];
    if (lanes[lane].site != first->site) {
      fault(first->site, "divergent-barrier", "threads %u and %u of one wave wait at different wave-wide operations",
            first->index, lanes[lane].index);
    }
    operands[lane] = lanes[lane].operands;
    lanes[lane].state = READY;
  }
  wave->arrived = 0;
  (*pending_for(current))(operands, first->site);
}

void wave_call(WaveFunction *function, void *operands, Site site) {
  if (wave_of(current)->arrived++ > 0 && *pending_for(current) != function) {
    fault(site, "divergent-barrier", "the lanes of one wave wait at different wave-wide operations");
  }
  *pending_for(current) = function;
  current->operands = operands;
  current->state = AT_WAVE;
  current->site = site;
  release_wave();
  if (current->state != READY) suspend();
}

void require_whole_wave(void *const *lanes, Site site) {
  for (uint32_t lane = 0; lane < launch.waveSize; lane++) {
    if (!lanes[lane]) fault(site, "divergent-barrier", "a matrix instruction runs without lane %u of its wave", lane);
  }
}

static void order_wave(void *const *lanes, Site site) { wave_of(current)->orderedAt = ++now; }

void wave_barrier(Site site) { wave_call(order_wave, current, site); }

static void release_barrier(void) {
  Block *block = current->block;
  if (block->arrived == 0 || block->arrived < block->live) return;
  const Thread *first = NULL;
  bool ordersShared = true;
  for (uint32_t index = 0; index < threadCount; index++) {
    Thread *thread = &block->threads[index];
    if (thread->state != AT_BARRIER) continue;
    if (!first || (!launch.uniformBarriers && wave_of(first) != wave_of(thread))) first = thread;
    if (thread->site != first->site) {
      fault(first->site, "divergent-barrier", "threads %u and %u wait at different barriers", first->index, index);
    }
    ordersShared &= thread->operands != NULL;
    thread->state = READY;
  }
  if (launch.uniformBarriers && block->live < threadCount) {
    fault(first->site, "divergent-barrier", "%u threads returned without reaching this barrier",
          threadCount - block->live);
  }
  block->arrived = 0;
  if (ordersShared) block->orderedAt = ++now;
}

void block_barrier(bool ordersShared, Site site) {
  current->block->arrived++;
  current->operands = ordersShared ? current : NULL;
  current->state = AT_BARRIER;
  current->site = site;
  release_barrier();
  // Even the last to arrive steps back, so that the seed alone picks who goes first.
  suspend();
}

static void thread_main(void) {
  kernel(parameters);
  current->state = DONE;
  current->block->live--;
  wave_of(current)->live--;
  note_progress();
  release_wave();
  release_barrier();
  suspend();
}

static void stop_block(Block *block) {
  for (uint32_t index = 0; index < threadCount; index++) {
    if (block->threads[index].fibre) return_fibre(block->threads[index].fibre);
    block->threads[index].fibre = NULL;
  }
  block->live = 0;
}

static void start_block(Block *block, uint64_t number) {
  for (uint32_t axis = 0; axis < 3; number /= launch.grid[axis++]) block->index[axis] = number % launch.grid[axis];
  block->live = threadCount;
  block->arrived = 0;
  block->orderedAt = ++now;
  for (uint32_t wave = 0; wave < waveCount; wave++) block->waves[wave] = (Wave){.live = lanes_in(wave)};
  prepare_shared(block);
  bool hasMemory = block->shared && block->history;
  for (uint32_t index = 0; index < threadCount; index++) {
    block->threads[index] = (Thread){.block = block, .index = index, .fibre = take_fibre(thread_main)};
    hasMemory &= block->threads[index].fibre != NULL;
  }
  if (!hasMemory) blame(block->threads, "out-of-memory", "the host has no room for another block's stacks");
}

static uint32_t next_random(void) { return (launch.seed = launch.seed * 1664525 + 1013904223) >> 16; }

// Runs a wave until each lane has yielded, returned or reached a barrier. Says whether any lane ran.
static bool run_wave(Block *block, uint32_t wave) {
  Thread *lanes = &block->threads[wave * launch.waveSize];
  uint32_t count = lanes_in(wave);
  bool isBackwards = next_random() & 1, ranAny = false;
  for (uint32_t lane = 0; lane < count; lane++) {
    if (lanes[lane].state == YIELDED) lanes[lane].state = READY;
  }
  for (bool ran = true; ran; ranAny |= ran) {
    uint64_t barrier = block->orderedAt;
    ran = false;
    for (uint32_t turn = 0; turn < count && !hasFailed; turn++) {
      current = &lanes[isBackwards ? count - 1 - turn : turn];
      if (current->state != READY) continue;
      resume(current->fibre);
      ran = true;
    }
    if (block->orderedAt != barrier) return true;
  }
  return ranAny;
}

static void run_block(Block *block) {
  uint32_t first = next_random();
  bool ran = false;
  for (uint32_t turn = 0; turn < waveCount && !hasFailed; turn++) ran |= run_wave(block, (first + turn) % waveCount);
  if (block->live == 0) stop_block(block);
  if (ran || hasFailed) return;
  // Had all lanes of a wave been at the barrier, or all at the operation, one of the two would have let them go.
  Thread *stuck = block->threads;
  while (stuck->state != AT_WAVE) stuck++;
  blame(stuck, "divergent-barrier", "some lanes of a wave wait at a wave-wide operation, and others at a barrier");
}

static void run_grid(void) {
  uint64_t total = (uint64_t)launch.grid[0] * launch.grid[1] * launch.grid[2], started = 0;
  uint32_t capacity = launch.residentBlocks < MAX_RESIDENT_BLOCKS ? launch.residentBlocks : MAX_RESIDENT_BLOCKS;
  for (uint32_t idleRounds = 0; !hasFailed;) {
    Block *vacant = NULL;
    bool anyLive = false;
    hasProgressed = false;
    poller = NULL;
    for (Block *block = blocks; block < blocks + capacity && !hasFailed; block++) {
      if (block->live) run_block(block);
      if (!block->live && !vacant) vacant = block;
      anyLive |= block->live > 0;
    }
    if (hasFailed || (!anyLive && started == total)) return;
    idleRounds = hasProgressed ? 0 : idleRounds + (poller != NULL);
    if (vacant && started < total && (!anyLive || idleRounds > ROUNDS_BEFORE_NEXT_BLOCK)) {
      start_block(vacant, started++);
      idleRounds = 0;
      if (started % 256 == 0 && time(NULL) > deadline) {
        blame(vacant->threads, "deadlock", TOO_LONG, launch.timeLimitSeconds);
      }
    } else if (idleRounds > ROUNDS_BEFORE_DEADLOCK) {
      blame(poller, "deadlock", "it polls memory that no running thread writes (%llu of %llu blocks have started)",
            (unsigned long long)started, (unsigned long long)total);
    }
  }
}

// Says whether the launch succeeded. If not, `failure` says why.
bool tilec_launch(void (*entry)(const void *), const void *arguments, const Launch *settings, Fault *failure) {
  kernel = entry;
  parameters = arguments;
  launch = *settings;
  report = failure;
  hasFailed = false;
  threadCount = launch.block[0] * launch.block[1] * launch.block[2];
  waveCount = (threadCount + launch.waveSize - 1) / launch.waveSize;
  deadline = time(NULL) + launch.timeLimitSeconds;
  run_grid();
  for (Block *block = blocks; block < blocks + MAX_RESIDENT_BLOCKS; block++) {
    stop_block(block);
    release_shared(block);
  }
  forget_regions();
  return !hasFailed;
}
