// Fibres in portable C. `swapcontext` makes a system call, so it only puts a new fibre on its stack; from then on
// `_longjmp` switches.
#undef _FORTIFY_SOURCE
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include "machine.h"
#include <setjmp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

// Only the pages that are touched cost memory. `MAX_INSTRUCTIONS` in instrument.ts keeps kernels within it.
enum { STACK_BYTES = 16 << 20 };

struct Fibre {
  jmp_buf start, paused;
  bool isRunning;
  void (*body)(void);
  Fibre *next;
};

static jmp_buf scheduler;
static Fibre *running, *unused;

static void fibre_main(void) {
  if (!_setjmp(running->start)) _longjmp(scheduler, 1);
  running->body();
}

static Fibre *create_fibre(void) {
  static unsigned created;
  int flags = MAP_PRIVATE | MAP_ANON | MAP_NORESERVE;
  char *stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (stack == MAP_FAILED) return NULL;
  // The fibre lives at the top of its stack. Staggering the tops spreads them over the cache's sets.
  size_t usable = STACK_BYTES - 4096 - created++ % 512 * 192;
  running = (Fibre *)(stack + usable);
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stack;
  context.uc_stack.ss_size = usable;
  context.uc_link = NULL;
  makecontext(&context, fibre_main, 0);
  if (!_setjmp(scheduler)) setcontext(&context);
  return running;
}

Fibre *take_fibre(void (*body)(void)) {
  Fibre *fibre = unused ? unused : create_fibre();
  if (!fibre) return NULL;
  unused = fibre->next;
  fibre->isRunning = false;
  fibre->body = body;
  return fibre;
}

void return_fibre(Fibre *fibre) {
  fibre->next = unused;
  unused = fibre;
}

void resume(Fibre *fibre) {
  running = fibre;
  if (_setjmp(scheduler)) return;
  if (running->isRunning) _longjmp(running->paused, 1);
  running->isRunning = true;
  _longjmp(running->start, 1);
}

void suspend(void) {
  if (!_setjmp(running->paused)) _longjmp(scheduler, 1);
}
