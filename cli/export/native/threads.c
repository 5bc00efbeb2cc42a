/* How many threads run a launch on the CPU, as `runtime/devices/cpu/threads.ts` decides it. */
#include <math.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "library.h"

#define PATH_BYTES 4096

/* The number at this position in a file of a control group. NaN if there is none, as for "max". */
static double read_number(const char *controllers, const char *group, const char *name, int position) {
  char path[3 * PATH_BYTES];
  snprintf(path, sizeof path, "/sys/fs/cgroup/%s%s/%s", controllers, group, name);
  FILE *file = fopen(path, "re");
  if (!file) return NAN;
  double numbers[2];
  int count = fscanf(file, "%lf %lf", &numbers[0], &numbers[1]);
  fclose(file);
  return position < count ? numbers[position] : NAN;
}

static double granted_cores(const char *controllers, const char *group) {
  if (*controllers == '\0') return read_number("", group, "cpu.max", 0) / read_number("", group, "cpu.max", 1);
  return read_number(controllers, group, "cpu.cfs_quota_us", 0) /
         read_number(controllers, group, "cpu.cfs_period_us", 0);
}

/* The cores' worth of time that Linux's control groups grant this process. Each line is ID:CONTROLLERS:GROUP. */
static double core_quota(void) {
  double cores = INFINITY;
  FILE *file = fopen("/proc/self/cgroup", "re");
  if (!file) return cores;
  for (char line[PATH_BYTES]; fgets(line, sizeof line, file);) {
    char *rest = line;
    strsep(&rest, ":");
    const char *controllers = strsep(&rest, ":");
    char *group = strsep(&rest, "\n");
    /* A limit on any enclosing group holds too. */
    for (char *end = group ? group + strlen(group) : NULL; end; end = strrchr(group, '/')) {
      *end = '\0';
      double granted = granted_cores(controllers, group);
      if (granted > 0 && granted < cores) cores = granted;
    }
  }
  fclose(file);
  return cores;
}

int count_threads(int32_t *count) {
  const char *requested = getenv("TILEC_THREADS");
  if (requested && *requested) {
    char *end;
    long number = strtol(requested, &end, 10);
    *count = (int32_t)number;
    if (*end == '\0' && number >= 1 && number <= MAX_THREADS) return 0;
    return fail("bad-environment", "TILEC_THREADS cannot be \"%s\"\nhint: set it to a whole number from 1 to %d",
                requested, MAX_THREADS);
  }
  cpu_set_t allowed;
  long usable =
      sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : sysconf(_SC_NPROCESSORS_ONLN);
  *count = (int32_t)fmax(1, fmin((double)usable, core_quota()));
  return 0;
}
