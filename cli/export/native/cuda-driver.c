/* Loads NVIDIA's driver, and opens its cards. */
#include "cuda-driver.h"

#include <dlfcn.h>
#include <pthread.h>
#include <regex.h>
#include <stdlib.h>

/* `CUdevice_attribute`. */
enum { CAPABILITY_MAJOR = 75, CAPABILITY_MINOR = 76, MAX_SHARED_BYTES_OPT_IN = 97 };

Driver driver;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int card_count;
/* A launch reads these with no lock, so each is set only when what it points to is complete. */
static _Atomic(_Atomic(Card *) *) cards;

static const char *code_of(const char *name) {
  static const char *const PATTERNS_AND_CODES[][2] = DRIVER_ERRORS;
  for (size_t i = 0; i < sizeof PATTERNS_AND_CODES / sizeof *PATTERNS_AND_CODES; i++) {
    regex_t pattern;
    if (regcomp(&pattern, PATTERNS_AND_CODES[i][0], REG_EXTENDED | REG_NOSUB) != 0) continue;
    bool matches = regexec(&pattern, name, 0, NULL, 0) == 0;
    regfree(&pattern);
    if (matches) return PATTERNS_AND_CODES[i][1];
  }
  return "driver-error";
}

int check_status(int status, const char *what) {
  if (status == 0) return 0;
  const char *name = NULL;
  driver.cuGetErrorName(status, &name);
  if (!name) return fail("driver-error", "%s failed with the status %d", what, status);
  return fail(code_of(name), "%s failed: %s", what, name);
}

static int load_driver(void) {
  const char *named = getenv("TILEC_LIBCUDA");
  const char *path = named && *named ? named : "libcuda.so.1";
  void *library = dlopen(path, RTLD_NOW);
  if (!library) return fail("no-driver", "NVIDIA's driver does not load: %s", dlerror());
#define FIND(name, since, ...)                    \
  *(void **)&driver.name = dlsym(library, #name); \
  if (!driver.name && since == 0) return fail("driver-too-old", "%s lacks %s", path, #name);
  DRIVER_FUNCTIONS(FIND)
#undef FIND
  TRY(CALL(cuDriverGetVersion, &driver.version));
  TRY(CALL(cuInit, 0));
  TRY(CALL(cuDeviceGetCount, &card_count));
  cards = calloc(card_count + 1, sizeof(Card *));
  return cards ? 0 : fail("out-of-memory", "cannot allocate the list of cards");
}

static int describe_card(int ordinal, Card *card) {
  int device, major, minor;
  TRY(CALL(cuDeviceGet, &device, ordinal));
  TRY(CALL(cuDeviceGetAttribute, &major, CAPABILITY_MAJOR, device));
  TRY(CALL(cuDeviceGetAttribute, &minor, CAPABILITY_MINOR, device));
  TRY(CALL(cuDeviceGetAttribute, &card->max_shared_bytes, MAX_SHARED_BYTES_OPT_IN, device));
  card->capability = 10 * major + minor;
  return CALL(cuDevicePrimaryCtxRetain, &card->context, device);
}

static int open_under_lock(int ordinal) {
  if (!cards) TRY(load_driver());
  if (ordinal < 0 || ordinal >= card_count) {
    return fail("unknown-device", "there is no device cuda:%d, as the driver has %d", ordinal, card_count);
  }
  if (cards[ordinal]) return 0;
  Card described;
  TRY(describe_card(ordinal, &described));
  Card *card = malloc(sizeof *card);
  if (!card) return fail("out-of-memory", "cannot allocate the description of a card");
  *card = described;
  cards[ordinal] = card;
  return 0;
}

int open_card(int ordinal, const Card **card) {
  if (!cards || ordinal < 0 || ordinal >= card_count || !cards[ordinal]) {
    pthread_mutex_lock(&lock);
    int status = open_under_lock(ordinal);
    pthread_mutex_unlock(&lock);
    TRY(status);
  }
  *card = cards[ordinal];
  return 0;
}
