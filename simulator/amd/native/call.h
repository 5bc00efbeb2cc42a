// One lane's call of an intrinsic, as intrinsics.ts lays it out.
#pragma once
#include <stdint.h>

typedef union {
  uint8_t u8[64];
  uint16_t u16[32];
  uint32_t u32[16];
  uint64_t u64[8];
  float f32[16];
  double f64[8];
} Slot;

typedef struct {
  Slot result, operands[6];
  // Tells apart the intrinsics that share a function.
  uint32_t variant;
} Call;
