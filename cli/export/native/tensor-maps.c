/* Builds the TMA descriptors that a kernel takes as parameters, as `runtime/launch/tensor-maps.ts` does. */
#include <string.h>

#include "cuda-driver.h"

/* Strides are below this, and `WINDOW_LEAP` times it is 2^64. */
#define STRIDE_LIMIT (UINT64_MAX / WINDOW_LEAP + 1)

/* `strides[i]` is that of axis `i` in bytes, so the driver does not read the first. */
typedef struct {
  uint32_t rank;
  uint64_t sizes[MAX_MAP_RANK], strides[MAX_MAP_RANK];
  uint32_t box[MAX_MAP_RANK];
} Layout;

static void add_axis(Layout *layout, uint64_t size, uint64_t stride, uint32_t box) {
  layout->sizes[layout->rank] = size;
  layout->strides[layout->rank] = stride;
  layout->box[layout->rank++] = box;
}

/* Narrows the axes of a whole tensor's map to its windows, and adds the axes that move those. */
static void add_windows(Layout *layout, const TensorMap *map, int element_bytes) {
  uint64_t leap_bytes = 0;
  bool has_slice = false;
  for (const Window *window = map->windows; window < map->windows + map->window_count; window++) {
    int position = window->position;
    int64_t size = layout->sizes[position];
    int64_t extent = window->kind == WINDOW_SLICE || window->extent < size ? window->extent : size;
    layout->sizes[position] = extent;
    if (window->kind == WINDOW_FIRST) continue;
    uint64_t stride = position == 0 ? ALIGNMENT : layout->strides[position];
    int64_t elements_per_move = position == 0 ? ALIGNMENT / element_bytes : 1;
    add_axis(layout, window->kind == WINDOW_SLICE ? INT32_MAX : (size - extent) / elements_per_move + 1, stride, 1);
    if (window->kind == WINDOW_SLICE) leap_bytes += stride;
    has_slice |= window->kind == WINDOW_SLICE;
  }
  if (has_slice) add_axis(layout, WINDOW_LEAP + 1, (STRIDE_LIMIT - leap_bytes) % STRIDE_LIMIT, 1);
}

/* Works around a fault of the driver on Blackwell, which `correctSmallMap` in the runtime describes. */
static void correct_small_map(uint8_t *encoded, const Layout *layout, int64_t row_bytes, int capability) {
  if (capability < FIRST_BLACKWELL || capability > LAST_BLACKWELL) return;
  double span = (double)row_bytes;
  for (uint32_t i = 1; i < layout->rank; i++) span += (double)(layout->sizes[i] - 1) * (double)layout->strides[i];
  if (span < LARGE_MAP_BYTES || span > 0x1p63) encoded[LARGE_MAP_BIT / 8] &= ~(1 << LARGE_MAP_BIT % 8);
}

int encode_tensor_map(const TensorMap *map, const DType *dtype, const View *view, uint64_t placeholder, int capability,
                      uint8_t *encoded) {
  bool is_empty = view->span == 0;
  bool counts_bytes = dtype->bits < 8 && !map->is_padded;
  int64_t alignment = map->is_padded ? PADDING_ALIGNMENT : ALIGNMENT;
  Layout layout = {0};
  for (int position = 0; position < map->rank; position++) {
    int64_t size = view->sizes[map->axes[position]];
    int64_t stride = bytes_for(dtype, view->strides[map->axes[position]]);
    /* The stride of an axis of size 1 is never used, so a launch may have any, but it must be legal here. */
    if (is_empty || (size == 1 && stride % alignment != 0)) stride = alignment;
    add_axis(&layout,
             is_empty                        ? 1
             : counts_bytes && position == 0 ? bytes_for(dtype, size)
                                             : size,
             stride, map->box[position]);
  }
  add_windows(&layout, map, dtype->bytes);
  /* A descriptor cannot have a size of 0, so that of an empty tensor is of one element, or one padded row. */
  for (uint32_t i = 0; is_empty && i < layout.rank; i++) layout.sizes[i] = map->is_padded && i == 0 ? PADDED_ROW : 1;

  static const uint32_t ELEMENT_STRIDES[MAX_MAP_RANK] = {1, 1, 1, 1, 1};
  void *address = (void *)(uintptr_t)(is_empty ? placeholder : view->start);
  _Alignas(TENSOR_MAP_BYTES) uint8_t aligned[TENSOR_MAP_BYTES];
  TRY(CALL(cuTensorMapEncodeTiled, aligned, map->data_type, layout.rank, address, layout.sizes, layout.strides + 1,
           layout.box, ELEMENT_STRIDES, 0, map->swizzle, L2_PROMOTION, 0));
  memcpy(encoded, aligned, sizeof aligned);
  correct_small_map(encoded, &layout, counts_bytes ? (int64_t)layout.sizes[0] : bytes_for(dtype, layout.sizes[0]),
                    capability);
  return 0;
}
