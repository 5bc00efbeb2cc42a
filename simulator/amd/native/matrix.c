// MFMA and WMMA: D = A B + C on square matrices that are spread over a wave. The layouts are those of AMD's matrix
// instruction calculator, as arithmetic on lanes; the compiler states its own another way, so each checks the other.
#include "../../host/native/machine.h"
#include "call.h"
#include <math.h>
#include <string.h>

typedef enum { F16, BF16, I8, F32, F64, U8 } Input;
typedef enum { MFMA, WMMA_GFX11, WMMA_GFX12 } Family;

// What `Call.variant` holds; `matrixVariant` in intrinsics.ts.
typedef struct {
  uint8_t family, input, size, depth;
} Instruction;

static double element(const Slot *slot, Input input, uint32_t index) {
  switch (input) {
  case F16: return from_f16(slot->u16[index]);
  case BF16: return tilec_from_bf16(slot->u16[index]);
  case I8: return (int8_t)slot->u8[index];
  case U8: return slot->u8[index];
  case F32: return slot->f32[index];
  case F64: return slot->f64[index];
  }
}

// Integer WMMA puts a flag before each input that says whether it is signed.
static bool has_sign_flags(Instruction instruction) { return instruction.family != MFMA && instruction.input == I8; }

// Gathers A's rows (`which` is 0) or B's columns (1). A lane holds a run along k of the one that its low bits name.
static void gather(void *const *lanes, Instruction instruction, uint32_t which, double lines[32][64], Site site) {
  uint32_t size = instruction.size, slot = has_sign_flags(instruction) ? 2 * which + 1 : which;
  bool isReplicated = instruction.family == WMMA_GFX11;
  uint32_t run = isReplicated ? instruction.depth : instruction.depth * size / launch.waveSize;
  for (uint32_t lane = 0; lane < launch.waveSize; lane++) {
    const Slot *operands = ((const Call *)lanes[lane])->operands;
    bool isUnsigned = has_sign_flags(instruction) && !(operands[slot - 1].u8[0] & 1);
    if (isReplicated && lane >= size) {
      const Slot *twin = &((const Call *)lanes[lane - size])->operands[slot];
      if (!memcmp(&operands[slot], twin, instruction.input == I8 ? run : 2 * run)) continue;
      fault(site, "invalid-operation", "lanes %u and %u give WMMA different inputs", lane - size, lane);
    }
    for (uint32_t k = 0; k < run; k++) {
      lines[lane % size][lane / size * run + k] = element(&operands[slot], isUnsigned ? U8 : instruction.input, k);
    }
  }
}

// The row of C and D that a register holds. The column is the lane's low bits.
static uint32_t output_row(Instruction instruction, uint32_t lane, uint32_t reg) {
  uint32_t group = lane / instruction.size, groups = launch.waveSize / instruction.size;
  uint32_t height = instruction.family == MFMA && instruction.input != F64 ? 4 : 1;
  if (instruction.family == WMMA_GFX12) height = 8;
  return (reg / height * groups + group) * height + reg % height;
}

static void multiply(void *const *lanes, Site site) {
  require_whole_wave(lanes, site);
  Instruction instruction;
  memcpy(&instruction, &((const Call *)lanes[0])->variant, sizeof instruction);
  if (launch.waveSize != (instruction.family == MFMA ? 64 : 32)) {
    fault(site, "unsupported-instruction", "this matrix instruction is not for waves of %u", launch.waveSize);
  }
  static double rows[32][64], columns[32][64];
  gather(lanes, instruction, 0, rows, site);
  gather(lanes, instruction, 1, columns, site);
  for (uint32_t lane = 0; lane < launch.waveSize; lane++) {
    Call *call = lanes[lane];
    const Slot *c = &call->operands[has_sign_flags(instruction) ? 4 : 2];
    // After C come MFMA's broadcast controls, or integer WMMA's saturation.
    bool isModified = instruction.family == MFMA ? c[1].u32[0] | c[2].u32[0] | c[3].u32[0]
                                                 : has_sign_flags(instruction) && c[1].u8[0] & 1;
    if (isModified) fault(site, "unsupported-instruction", "modifiers of matrix instructions are not emulated");
    for (uint32_t reg = 0; reg < instruction.size * instruction.size / launch.waveSize; reg++) {
      const double *a = rows[output_row(instruction, lane, reg)], *b = columns[lane % instruction.size];
      double sum = instruction.input == F64 ? c->f64[reg] : instruction.input == I8 ? 0 : c->f32[reg];
      for (uint32_t k = 0; k < instruction.depth; k++) {
        sum = instruction.input == F64 ? fma(a[k], b[k], sum) : sum + a[k] * b[k];
      }
      if (instruction.input == F64) call->result.f64[reg] = sum;
      else if (instruction.input == I8) call->result.u32[reg] = c->u32[reg] + (uint32_t)(int32_t)sum;
      else call->result.f32[reg] = sum;
    }
  }
}

void amdgcn_matrix(Call *call, Site site) { wave_call(multiply, call, site); }
