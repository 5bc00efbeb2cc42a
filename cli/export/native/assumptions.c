/*
 * Whether code that was compiled under some assumptions is right for a launch. It accepts what
 * `runtime/bundle/assumptions.ts` accepts, and a test holds the two together.
 */
#include "library.h"

static void start_objection(const Launch *launch, const Slot *slot) {
  fail("assumption-violated", "the compiled kernel %s does not fit this launch: %s ", launch->kernel->name,
       slot->label);
}

/* Ends the check with an error about `slot`. */
#define OBJECT(...) return start_objection(launch, slot), add_to_error(__VA_ARGS__)
#define DROPPED_BY(flag) "\nhint: `tilec compile " flag "` drops this assumption"

static int check_scalar(const Launch *launch, const Slot *slot, int64_t value) {
  const DType *dtype = slot->dtype;
  if (dtype->class == CLASS_FLOAT || dtype->bits == 64) return 0;
  bool is_signed = dtype->class == CLASS_SIGNED;
  int64_t limit = dtype->class == CLASS_BOOL ? 2 : (int64_t)1 << (dtype->bits - is_signed);
  if (value < limit && value >= (is_signed ? -limit : 0)) return 0;
  if (slot->is_index) OBJECT("is too large for 32-bit indices" DROPPED_BY("--no-i32-indices"));
  OBJECT("must be a scalar of %s, but is %" PRId64, dtype->name, value);
}

static bool needs_wide_indices(const Slot *slot, const View *view) {
  bool is_wide = view->span >= MAX_I32_EXTENT;
  for (int axis = 0; axis < slot->rank; axis++) {
    is_wide |= view->sizes[axis] >= MAX_I32_EXTENT || view->strides[axis] >= MAX_I32_EXTENT;
  }
  return is_wide;
}

static int check_sizes(const Launch *launch, const Slot *slot, const View *view) {
  if (!launch->variant->has_wide_indices && needs_wide_indices(slot, view)) {
    OBJECT("is too large for 32-bit indices" DROPPED_BY("--no-i32-indices"));
  }
  for (int axis = 0; axis < slot->rank; axis++) {
    const Axis *wanted = &slot->axes[axis];
    int64_t size = view->sizes[axis];
    if (wanted->size >= 0 && size != wanted->size) {
      OBJECT("must have a size of %" PRId64 " along axis %d, but has %" PRId64, wanted->size, axis, size);
    }
    if (wanted->multiple_of > 1 && size % wanted->multiple_of != 0) {
      OBJECT("must have a size that is a multiple of %" PRId64 " along axis %d, but has %" PRId64, wanted->multiple_of,
             axis, size);
    }
  }
  return 0;
}

static int check_layout(const Launch *launch, const Slot *slot, const View *view) {
  /* It is a power of two. */
  int64_t alignment = elements_to_fill(slot->dtype, ALIGNMENT);
  if (slot->aligned_address && view->span > 0 && view->start % ALIGNMENT != 0) {
    OBJECT("must have an address that is a multiple of %d bytes" DROPPED_BY("--no-aligned-addresses"), ALIGNMENT);
  }
  for (int axis = 0; axis < slot->rank; axis++) {
    StrideKind kind = slot->axes[axis].stride;
    int64_t size = view->sizes[axis];
    int64_t stride = view->strides[axis];
    /* No access ever multiplies by the stride of an empty tensor, or of an axis of size 1. */
    bool is_used = view->span > 0 && size > 1;
    if (kind == STRIDE_UNIT && is_used && stride != 1) {
      OBJECT("must have a stride of 1 along axis %d, but has %" PRId64 DROPPED_BY("--no-unit-stride"), axis, stride);
    }
    if (kind == STRIDE_UNIT && slot->aligned_size && (size & (alignment - 1)) != 0) {
      OBJECT("must have a size along axis %d that is a multiple of %d bytes, but has %" PRId64
             " elements" DROPPED_BY("--no-aligned"),
             axis, ALIGNMENT, size);
    }
    if (kind == STRIDE_ALIGNED && is_used && (stride & (alignment - 1)) != 0) {
      OBJECT("must have a stride along axis %d that is a multiple of %d bytes, but has %" PRId64
             " elements" DROPPED_BY("--no-aligned"),
             axis, ALIGNMENT, stride);
    }
  }
  return 0;
}

static int check_packing(const Launch *launch, const Slot *slot, const View *view) {
  if (view->span == 0 || slot->dtype->bits >= 8) return 0;
  bool has_whole_bytes = true;
  bool is_paddable = view->start % PADDING_ALIGNMENT == 0;
  for (int axis = 0; axis < slot->rank; axis++) {
    int64_t size = view->sizes[axis];
    int64_t stride = view->strides[axis];
    has_whole_bytes &= (stride == 1 ? size : stride) % elements_to_fill(slot->dtype, 1) == 0;
    is_paddable &= stride == 1 ? size % PADDED_ROW == 0
                               : size == 1 || stride % elements_to_fill(slot->dtype, PADDING_ALIGNMENT) == 0;
  }
  if (slot->whole_bytes && !has_whole_bytes) OBJECT("must have rows and strides of whole bytes");
  if (slot->paddable && !is_paddable) {
    OBJECT("must have rows that are multiples of %d elements and start at multiples of %d bytes", PADDED_ROW,
           PADDING_ALIGNMENT);
  }
  return 0;
}

/* No two elements share an address if each axis steps over all that the finer axes span. */
static bool may_overlap_itself(const View *view, int rank) {
  for (int axis = 0; view->span > 0 && axis < rank; axis++) {
    if (view->sizes[axis] == 1) continue;
    int64_t finer_span = 1;
    for (int other = 0; other < rank; other++) {
      if (other == axis || view->strides[other] > view->strides[axis]) continue;
      finer_span += (view->sizes[other] - 1) * view->strides[other];
    }
    if (view->strides[axis] < finer_span) return true;
  }
  return false;
}

static int check_apart(const Launch *launch, SlotPair pair) {
  const Slot *slot = &launch->variant->slots[pair.first];
  const View *a = &launch->views[pair.first];
  const View *b = &launch->views[pair.second];
  if (a == b) {
    if (may_overlap_itself(a, slot->rank))
      OBJECT("must not overlap itself, since it is written" DROPPED_BY("--no-disjoint"));
  } else if (a->span > 0 && b->span > 0 && a->start < b->end && b->start < a->end) {
    OBJECT("and %s must not overlap, since one is written" DROPPED_BY("--no-disjoint"),
           launch->variant->slots[pair.second].label);
  }
  return 0;
}

int check_assumptions(const Launch *launch) {
  for (int i = 0; i < launch->kernel->slot_count; i++) {
    const Slot *slot = &launch->variant->slots[i];
    if (slot->is_tensor) {
      TRY(check_sizes(launch, slot, &launch->views[i]));
      TRY(check_layout(launch, slot, &launch->views[i]));
      TRY(check_packing(launch, slot, &launch->views[i]));
    } else {
      TRY(check_scalar(launch, slot, launch->values[i].integer));
    }
  }
  for (int i = 0; i < launch->code->apart_count; i++) TRY(check_apart(launch, launch->code->apart[i]));
  return 0;
}
