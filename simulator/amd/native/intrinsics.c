// The `llvm.amdgcn.*` intrinsics. intrinsics.ts gives each call's result and operands a slot, and passes their address.
#include "../../host/native/machine.h"
#include "call.h"
#include <math.h>
#include <string.h>

#define INTRINSIC(name) void amdgcn_##name(Call *call, Site site)
#define WAVE_INTRINSIC(name)                                                                                           \
  static void name(void *const *lanes, Site site);                                                                     \
  INTRINSIC(name) { wave_call(name, call, site); }                                                                     \
  static void name(void *const *lanes, Site site)

// Runs the statement that follows for each active lane, with `lane` and its `call` in scope.
#define FOR_EACH_LANE                                                                                                  \
  for (uint32_t lane = 0; lane < launch.waveSize; lane++)                                                              \
    for (Call *call = lanes[lane]; call; call = 0)

#define OPERAND(n) (call->operands[n].u32[0])
#define RESULT (call->result.u32[0])

INTRINSIC(workitem_id) { RESULT = thread_index(call->variant); }
INTRINSIC(workgroup_id) { RESULT = current->block->index[call->variant]; }
// The hidden arguments of code object version 5 start with the counts of blocks, and nothing else is emulated.
INTRINSIC(implicit_arguments) { call->result.u64[0] = (uintptr_t)launch.grid; }
INTRINSIC(barrier) { block_barrier(true, site); }
INTRINSIC(wave_barrier) { wave_barrier(site); }
INTRINSIC(hint) {}

// Counts the bits of a mask below the lane's own, in the low or the high half of the wave.
INTRINSIC(mbcnt) {
  uint64_t below = (1ull << current->index % launch.waveSize) - 1;
  RESULT = __builtin_popcount(OPERAND(0) & (uint32_t)(below >> 32 * call->variant)) + OPERAND(1);
}

// The transcendental unit takes and gives no subnormals.
static float flushed(float x) { return fabsf(x) < 0x1p-126f ? copysignf(0, x) : x; }
static double transcendental_operand(const Call *call) { return flushed(call->operands[0].f32[0]); }

INTRINSIC(exp2) { call->result.f32[0] = flushed(exp2(transcendental_operand(call))); }
INTRINSIC(log2) { call->result.f32[0] = flushed(log2(transcendental_operand(call))); }
INTRINSIC(rcp) { call->result.f32[0] = flushed(1 / transcendental_operand(call)); }
INTRINSIC(rsq) { call->result.f32[0] = flushed(1 / sqrt(transcendental_operand(call))); }

// V_PERM_B32: each byte of the selector picks one of the eight bytes of two registers, a sign or a constant.
INTRINSIC(perm) {
  uint64_t source = (uint64_t)OPERAND(0) << 32 | OPERAND(1);
  for (uint32_t byte = 0; byte < 4; byte++) {
    uint32_t selector = call->operands[2].u8[byte];
    if (selector < 8) call->result.u8[byte] = source >> 8 * selector;
    else if (selector < 12) call->result.u8[byte] = source >> (16 * (selector - 8) + 15) & 1 ? 0xff : 0;
    else call->result.u8[byte] = selector == 12 ? 0 : 0xff;
  }
}

enum { ADDRESS_BITS = 48 };

// A buffer resource, as the hardware reads it. With a stride of 0, `records` is the size in bytes.
typedef struct {
  uint64_t base : ADDRESS_BITS, stride : 16;
  uint32_t records, flags;
} Resource;

INTRINSIC(make_buffer) {
  Resource resource = {call->operands[0].u64[0], call->operands[1].u16[0], OPERAND(2), OPERAND(3)};
  memcpy(&call->result, &resource, sizeof resource);
}

// The address that a resource, a lane's offset and a scalar offset give, in the operands from `first` on. False if it
// lies beyond the resource's size. `variant` is the size of the access.
static bool buffer_address(const Call *call, uint32_t first, uint64_t *address, Site site) {
  Resource resource;
  memcpy(&resource, &call->operands[first], sizeof resource);
  uint64_t offset = OPERAND(first + 1);
  bool isInside = offset < resource.records;
  if (resource.stride || (isInside && offset + call->variant > resource.records)) {
    fault(site, "unsupported-instruction", "a buffer with a stride, or an access across its end, is not emulated");
  }
  *address = complete_address(resource.base + offset + OPERAND(first + 2), ADDRESS_BITS);
  return isInside;
}

INTRINSIC(buffer_load) {
  uint32_t size = call->variant;
  uint64_t address;
  if (!buffer_address(call, 0, &address, site)) memset(&call->result, 0, size);
  else memcpy(&call->result, tilec_load(address, GLOBAL_SPACE, size, size, site), size);
}

INTRINSIC(buffer_store) {
  uint32_t size = call->variant;
  uint64_t address;
  if (!buffer_address(call, 1, &address, site)) return;
  tilec_store(address, GLOBAL_SPACE, size, size, site, call->operands[0].u8, 0);
}

// Operand `n` of another lane. An inactive one gives zero.
static uint32_t operand_of(void *const *lanes, uint32_t lane, uint32_t n) {
  const Call *call = lanes[lane % launch.waveSize];
  return call ? OPERAND(n) : 0;
}

WAVE_INTRINSIC(bpermute) { FOR_EACH_LANE RESULT = operand_of(lanes, OPERAND(0) / 4, 1); }
WAVE_INTRINSIC(readlane) { FOR_EACH_LANE RESULT = operand_of(lanes, OPERAND(1), 0); }

WAVE_INTRINSIC(readfirstlane) {
  uint32_t first = 0;
  while (!lanes[first]) first++;
  FOR_EACH_LANE call->result = ((Call *)lanes[first])->operands[0];
}

WAVE_INTRINSIC(ballot) {
  uint64_t mask = 0;
  FOR_EACH_LANE mask |= (uint64_t)(call->operands[0].u8[0] & 1) << lane;
  FOR_EACH_LANE call->result.u64[0] = mask;
}

// DS_SWIZZLE_B32 in its bit-mask mode, within each 32 lanes.
WAVE_INTRINSIC(swizzle) {
  FOR_EACH_LANE {
    uint32_t pattern = OPERAND(1), and = pattern & 31, or = pattern >> 5 & 31, xor = pattern >> 10 & 31;
    if (pattern >> 15) fault(site, "unsupported-instruction", "ds_swizzle's pattern %#x is not emulated", pattern);
    RESULT = operand_of(lanes, (lane & 32) | (((lane & and) | or) ^ xor), 0);
  }
}

// Each lane reads the other row of 16, at the place that its nibble of two selectors gives.
WAVE_INTRINSIC(permlanex16) {
  FOR_EACH_LANE {
    uint32_t place = ((uint64_t)OPERAND(3) << 32 | OPERAND(2)) >> 4 * (lane % 16) & 15;
    RESULT = operand_of(lanes, ((lane & ~15u) ^ 16) | place, 1);
  }
}

// Swaps the upper `variant` lanes of the first register with the lower ones of the second.
WAVE_INTRINSIC(permlane_swap) {
  FOR_EACH_LANE {
    bool isUpper = lane & call->variant;
    call->result.u32[0] = isUpper ? operand_of(lanes, lane ^ call->variant, 1) : OPERAND(0);
    call->result.u32[1] = isUpper ? OPERAND(1) : operand_of(lanes, lane ^ call->variant, 0);
  }
}

// The lane that a DPP control makes `lane` read, or -1 if there is none.
static int32_t dpp_source(uint32_t control, uint32_t lane, Site site) {
  uint32_t row = lane & ~15u, place = lane & 15, amount = control & 15;
  bool isCdna = launch.waveSize == 64;
  if (control < 0x100) return (lane & ~3u) | (control >> 2 * (lane & 3) & 3);           // quad_perm
  if (control > 0x100 && control < 0x110) return place + amount < 16 ? lane + amount : -1; // row_shl
  if (control > 0x110 && control < 0x120) return place >= amount ? lane - amount : -1;     // row_shr
  if (control > 0x120 && control < 0x130) return row | ((place - amount) & 15);            // row_ror
  if (control == 0x140) return lane ^ 15;                                                  // row_mirror
  if (control == 0x141) return lane ^ 7;                                                   // row_half_mirror
  if (control == 0x142 && isCdna) return (int32_t)row - 1;                                 // row_bcast:15
  if (control == 0x143 && isCdna) return lane >= 32 ? 31 : -1;                             // row_bcast:31
  if (control >= 0x160 && control < 0x170 && !isCdna) return lane ^ amount;                // row_xmask
  fault(site, "unsupported-instruction", "the DPP control %#x is not emulated", control);
}

// The operands: the old value, the source, the control, masks of rows and of banks, and whether no source gives zero.
WAVE_INTRINSIC(update_dpp) {
  FOR_EACH_LANE {
    int32_t source = dpp_source(OPERAND(2), lane, site);
    bool isEnabled = (OPERAND(3) >> lane / 16 & 1) && (OPERAND(4) >> lane / 4 % 4 & 1);
    if (!isEnabled) RESULT = OPERAND(0);
    else if (source >= 0 && lanes[source]) RESULT = operand_of(lanes, source, 1);
    else RESULT = call->operands[5].u8[0] & 1 ? 0 : OPERAND(0);
  }
}

// DS_READ_B64_TR_B16: within each 16 lanes, four neighbours read a row of 16 elements, and a lane gets a column.
static void transpose_reads(void *const *lanes, Site site) {
  require_whole_wave(lanes, site);
  FOR_EACH_LANE {
    for (uint32_t row = 0; row < 4; row++) {
      const Call *reader = lanes[(lane & ~15u) + 4 * row + lane % 16 / 4];
      call->result.u16[row] = reader->operands[1].u16[lane % 4];
    }
  }
}

INTRINSIC(read_transposed) {
  __builtin_memcpy(&call->operands[1], tilec_load(call->operands[0].u64[0], SHARED_SPACE, 8, 8, site), 8);
  wave_call(transpose_reads, call, site);
}
