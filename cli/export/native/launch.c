/* The way through a launch: find the device, choose the code, check the arguments, and start it. */
#include <string.h>

#include "library.h"

static const int64_t MAX_GRID[3] = {INT32_MAX, 65535, 65535};

#define GRID "[%" PRId64 ", %" PRId64 ", %" PRId64 "]"
#define AXES(grid) (int64_t)grid[0], (int64_t)grid[1], (int64_t)grid[2]

static bool is_empty(const int64_t grid[3]) { return grid[0] == 0 || grid[1] == 0 || grid[2] == 0; }

static int check_grid(const int64_t grid[3], const Code *code) {
  for (int axis = 0; axis < 3; axis++) {
    if (grid[axis] < 0) return fail("bad-grid", GRID " is not a grid: a size is negative", AXES(grid));
  }
  for (int axis = 0; axis < 3 && !is_empty(grid); axis++) {
    if (grid[axis] > MAX_GRID[axis]) {
      return fail("grid-too-large", "the grid " GRID " is larger than " GRID, AXES(grid), AXES(MAX_GRID));
    }
    const unsigned *cluster = code->cuda ? code->cuda->cluster : NULL;
    if (cluster && cluster[axis] > 0 && grid[axis] % cluster[axis] != 0) {
      return fail("bad-cluster", "the grid " GRID " is no multiple of the cluster " GRID, AXES(grid), AXES(cluster));
    }
  }
  return 0;
}

int launch_kernel(const Kernel *kernel, const TilecValue *values, const int64_t grid[3], void *stream) {
  Launch launch = {.kernel = kernel, .values = values, .grid = {grid[0], grid[1], grid[2]}};
  DLDevice device;
  TRY(find_device(kernel, values, &device));
  TRY(choose_variant(kernel, values, &launch.variant));
  bool is_cpu = device.device_type == kDLCPU;
  TRY(is_cpu ? choose_cpu_code(&launch) : choose_cuda_code(&launch, device.device_id));

  View views[kernel->slot_count + 1];
  int64_t numbers[2 * launch.variant->axis_count + 1];
  TRY(read_views(&launch, views, numbers));
  launch.views = views;
  TRY(check_assumptions(&launch));
  TRY(check_grid(grid, launch.code));
  if (is_empty(grid)) return 0;
  return is_cpu ? launch_on_cpu(&launch) : launch_on_cuda(&launch, device.device_id, stream);
}

int launch_by_name(const char *name, const TilecValue *values, int32_t count, const int64_t grid[3], void *stream) {
  if (!name || !grid || (!values && count > 0))
    return fail("bad-argument", "a launch needs a name, arguments and a grid");
  for (const Kernel *kernel = KERNELS; kernel < KERNELS + KERNEL_COUNT; kernel++) {
    if (strcmp(kernel->name, name) != 0) continue;
    if (count == kernel->slot_count) return launch_kernel(kernel, values, grid, stream);
    return fail("argument-count", "%s takes %d arguments, but got %d", name, kernel->slot_count, (int)count);
  }
  fail("unknown-kernel", "the library has no kernel \"%s\"\nhint: it has", name);
  for (int i = 0; i < KERNEL_COUNT; i++) add_to_error("%s %s", i == 0 ? "" : ",", KERNELS[i].name);
  return -1;
}
