// Conversions of 16-bit floats. The host's own instructions for bfloat flush subnormals, and the GPUs' do not.
#include "machine.h"
#include <math.h>
#include <string.h>

float tilec_from_bf16(uint16_t bits) {
  uint32_t wide = (uint32_t)bits << 16;
  float value;
  memcpy(&value, &wide, sizeof value);
  return value;
}

uint16_t tilec_to_bf16(float value) {
  uint32_t bits;
  memcpy(&bits, &value, sizeof bits);
  if (value != value) return bits >> 16 | 0x40;
  return (bits + 0x7fff + (bits >> 16 & 1)) >> 16;
}

float from_f16(uint16_t bits) {
  uint32_t exponent = bits >> 10 & 31, fraction = bits & 1023;
  float magnitude;
  if (exponent == 31) magnitude = fraction ? NAN : INFINITY;
  else if (exponent == 0) magnitude = fraction * 0x1p-24f;
  else magnitude = (fraction + 1024) * 0x1p-25f * (1u << exponent);
  return bits >> 15 ? -magnitude : magnitude;
}
