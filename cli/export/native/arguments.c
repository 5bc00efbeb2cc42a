/* Reads a call's DLTensors, and lays its arguments out as the kernel's parameters. */
#include <string.h>

#include "library.h"

/* Pinned memory is the host's, and managed memory the card's. */
static DLDevice place_of(const DLTensor *tensor) {
  int32_t type = tensor->device.device_type;
  if (type == kDLCPU || type == kDLCUDAHost) return (DLDevice){kDLCPU, 0};
  return (DLDevice){type == kDLCUDAManaged ? kDLCUDA : type, tensor->device.device_id};
}

static int add_device(DLDevice device) {
  return device.device_type == kDLCPU ? add_to_error("cpu") : add_to_error("cuda:%d", (int)device.device_id);
}

/* A kernel that takes no tensor runs on the CPU if it has code for that. */
int find_device(const Kernel *kernel, const TilecValue *values, DLDevice *device) {
  const Variant *variant = &kernel->variants[0];
  *device = (DLDevice){kDLCUDA, 0};
  for (int i = 0; i < variant->code_count; i++) {
    if (variant->code[i].cpu) device->device_type = kDLCPU;
  }
  const Slot *first = NULL;
  for (int i = 0; i < kernel->slot_count; i++) {
    const Slot *slot = &variant->slots[i];
    if (!slot->is_tensor) continue;
    if (!values[i].tensor)
      return fail("bad-argument", "%s of %s must be a tensor, but is NULL", slot->label, kernel->name);
    DLDevice own = place_of(values[i].tensor);
    if (own.device_type != kDLCPU && own.device_type != kDLCUDA) {
      return fail("target-not-bundled",
                  "%s of %s is on a device of DLPack's type %d, which is neither the CPU nor CUDA", slot->label,
                  kernel->name, (int)own.device_type);
    }
    if (!first) {
      first = slot;
      *device = own;
    } else if (own.device_type != device->device_type || own.device_id != device->device_id) {
      fail("device-mismatch", "%s of %s is on ", slot->label, kernel->name);
      add_device(own);
      add_to_error(", but %s is on ", first->label);
      return add_device(*device);
    }
  }
  return 0;
}

/* PyTorch gives fp4 in pairs, as two lanes. */
static bool is_dtype(const DType *dtype, DLDataType given) {
  bool fills_bytes = dtype->bits < 8 && given.lanes > 0 && given.lanes * dtype->bits % 8 == 0;
  return given.code == dtype->code && given.bits == dtype->bits && (given.lanes == 1 || fills_bytes);
}

/* The first slot whose tensor has another dtype or rank, or -1. */
static int first_mismatch(const Kernel *kernel, const Variant *variant, const TilecValue *values) {
  for (int i = 0; i < kernel->slot_count; i++) {
    const Slot *slot = &variant->slots[i];
    if (!slot->is_tensor) continue;
    if (values[i].tensor->ndim != slot->rank || !is_dtype(slot->dtype, values[i].tensor->dtype)) return i;
  }
  return -1;
}

static int add_dtype(DLDataType given) {
  /* From the end, since f32 comes after tf32, which DLPack does not tell from it. */
  for (int i = DTYPE_COUNT - 1; i >= 0; i--) {
    if (is_dtype(&DTYPES[i], given)) return add_to_error("%s", DTYPES[i].name);
  }
  return add_to_error("DLPack's dtype {code %d, bits %d, lanes %d}", given.code, given.bits, given.lanes);
}

int choose_variant(const Kernel *kernel, const TilecValue *values, const Variant **variant) {
  int furthest = 0;
  for (int i = 0; i < kernel->variant_count; i++) {
    *variant = &kernel->variants[i];
    int mismatch = first_mismatch(kernel, *variant, values);
    if (mismatch < 0) return 0;
    if (mismatch > furthest) furthest = mismatch;
  }
  /* The variants that took the most arguments are the ones that the caller meant. */
  const Slot *slot = &kernel->variants[0].slots[furthest];
  fail("assumption-violated", "the compiled kernel %s does not fit this launch: %s must be a tensor of ", kernel->name,
       slot->label);
  const DType *last = NULL;
  for (int i = 0; i < kernel->variant_count; i++) {
    const DType *dtype = kernel->variants[i].slots[furthest].dtype;
    if (dtype == last || first_mismatch(kernel, &kernel->variants[i], values) != furthest) continue;
    add_to_error("%s%s", last ? " or " : "", dtype->name);
    last = dtype;
  }
  add_to_error(" with rank %d, but is one of ", slot->rank);
  add_dtype(values[furthest].tensor->dtype);
  return add_to_error(" with rank %d", (int)values[furthest].tensor->ndim);
}

/* The lanes of an element lie along the last axis that has a stride of 1. False if there is none, or on overflow. */
static bool spread_lanes(View *view, int rank, int lanes) {
  int packed = rank - 1;
  while (packed >= 0 && view->strides[packed] != 1) packed--;
  for (int axis = 0; axis < rank; axis++) {
    int64_t *grows = axis == packed ? &view->sizes[axis] : &view->strides[axis];
    if (__builtin_mul_overflow(*grows, lanes, grows)) return false;
  }
  return packed >= 0;
}

/* False if the tensor could lie in no memory. The bound on the span keeps its bytes from overflowing. */
static bool measure(View *view, const Slot *slot, bool is_empty) {
  view->span = !is_empty;
  for (int axis = 0; !is_empty && axis < slot->rank; axis++) {
    int64_t reach;
    if (__builtin_mul_overflow(view->sizes[axis] - 1, view->strides[axis], &reach)) return false;
    if (__builtin_add_overflow(view->span, reach, &view->span)) return false;
  }
  return view->span < INT64_MAX / 8 &&
         !__builtin_add_overflow(view->start, bytes_for(slot->dtype, view->span), &view->end);
}

/* Gives what is wrong with the tensor, or NULL. */
static const char *read_view(View *view, const Slot *slot, const DLTensor *tensor) {
  if (slot->rank > 0 && !tensor->shape) return "has no shape";
  bool is_empty = false;
  for (int axis = 0; axis < slot->rank; axis++) {
    view->sizes[axis] = tensor->shape[axis];
    if (view->sizes[axis] < 0) return "has a negative size";
    is_empty |= view->sizes[axis] == 0;
  }
  int64_t row_major = 1;
  for (int axis = slot->rank - 1; axis >= 0; axis--) {
    int64_t size = view->sizes[axis];
    int64_t stride = tensor->strides ? tensor->strides[axis] : row_major;
    if (stride < 0 && size > 1 && !is_empty) return "has a negative stride, which no kernel takes; pass a copy";
    view->strides[axis] = stride < 0 ? 0 : stride;
    if (__builtin_mul_overflow(row_major, size > 0 ? size : 1, &row_major)) return "is too large";
  }
  if (tensor->dtype.lanes > 1 && !spread_lanes(view, slot->rank, tensor->dtype.lanes)) {
    return "has several lanes in an element, and no axis with a stride of 1 along which they could lie";
  }
  view->start = (uintptr_t)tensor->data + tensor->byte_offset;
  if (!measure(view, slot, is_empty)) return "is too large";
  if (is_empty) return NULL;
  if (!tensor->data) return "has no data";
  return view->start % slot->dtype->bytes == 0 ? NULL
                                               : "has an address that is no multiple of the size of its elements";
}

int read_views(const Launch *launch, View *views, int64_t *numbers) {
  for (int i = 0; i < launch->kernel->slot_count; i++) {
    const Slot *slot = &launch->variant->slots[i];
    if (!slot->is_tensor) continue;
    views[i].sizes = numbers;
    views[i].strides = numbers + slot->rank;
    numbers += 2 * slot->rank;
    const char *problem = read_view(&views[i], slot, launch->values[i].tensor);
    if (problem) return fail("bad-argument", "%s of %s %s", slot->label, launch->kernel->name, problem);
  }
  return 0;
}

/* Only a float argument feeds a float parameter: a kernel converts a whole number by itself. */
static uint64_t scalar_bits(const Parameter *parameter, TilecValue value) {
  return parameter->dtype->class == CLASS_FLOAT ? encode_float(parameter->dtype, value.real) : value.u64;
}

void write_parameters(const Launch *launch, uint64_t log_address, uint8_t *bytes) {
  for (int i = 0; i < launch->code->parameter_count; i++) {
    const Parameter *parameter = &launch->code->parameters[i];
    const View *view = &launch->views[parameter->slot];
    uint64_t bits = 0;
    switch (parameter->source) {
      case FROM_ADDRESS: bits = view->start; break;
      case FROM_SIZE: bits = view->sizes[parameter->axis]; break;
      case FROM_STRIDE: bits = view->strides[parameter->axis]; break;
      case FROM_SCALAR: bits = scalar_bits(parameter, launch->values[parameter->slot]); break;
      case FROM_LOG: bits = log_address; break;
      case FROM_TENSOR_MAP: continue;
    }
    /* Every processor that tilec runs on is little-endian. */
    memcpy(bytes + parameter->offset, &bits, parameter->dtype->bytes);
  }
}
