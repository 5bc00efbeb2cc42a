/* The sizes of dtypes, and the bits of floats as `core/floats.ts` defines them. */
#include <math.h>
#include <string.h>

#include "library.h"

int64_t bytes_for(const DType *dtype, int64_t elements) {
  return elements / 8 * dtype->bits + (elements % 8 * dtype->bits + 7) / 8;
}

int64_t elements_to_fill(const DType *dtype, int64_t bytes) {
  int64_t elements = 8 * bytes / (dtype->bits & -dtype->bits);
  return elements > 1 ? elements : 1;
}

static int64_t ones(int bits) { return ((int64_t)1 << bits) - 1; }
static int bias_of(const DType *dtype) { return (int)ones(dtype->exponent_bits - 1); }

static uint64_t bits_of_double(double value) {
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}

/* The sign is dropped, and a tie goes up. */
static uint64_t encode_power_of_two(const DType *dtype, double value) {
  int64_t nan = ones(dtype->exponent_bits);
  if (isnan(value)) return nan;
  int64_t code = (int64_t)((bits_of_double(fabs(value)) + (1ull << 51)) >> 52) - 1023 + bias_of(dtype);
  return code < 0 ? 0 : code < nan ? code : nan - 1;
}

uint64_t encode_float(const DType *dtype, double value) {
  if (dtype->bits == 64) return bits_of_double(value);
  if (dtype->fraction_bits == 0) return encode_power_of_two(dtype, value);
  int magnitude_bits = dtype->exponent_bits + dtype->fraction_bits;
  if (isnan(value)) return ones(magnitude_bits) << dtype->padding_bits;

  int bias = bias_of(dtype);
  int exponent = (int)(bits_of_double(fabs(value)) >> 52) - 1023;
  if (exponent < 1 - bias) exponent = 1 - bias;
  int64_t magnitude =
      dtype->has_infinity ? ones(dtype->exponent_bits) << dtype->fraction_bits : ones(magnitude_bits) - dtype->has_nan;
  if (exponent <= bias + 1) {
    /* The significand's leading bit, and any carry out of it, add themselves to the exponent field. */
    int64_t significand = (int64_t)nearbyint(ldexp(fabs(value), dtype->fraction_bits - exponent));
    int64_t rounded = ((int64_t)(exponent + bias - 1) << dtype->fraction_bits) + significand;
    if (rounded < magnitude) magnitude = rounded;
  }
  return ((uint64_t)(signbit(value) != 0) << magnitude_bits | magnitude) << dtype->padding_bits;
}

double decode_float(const DType *dtype, uint64_t bits) {
  if (dtype->bits == 64) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
  }
  bits >>= dtype->padding_bits;
  int exponent = (int)(bits >> dtype->fraction_bits & ones(dtype->exponent_bits));
  int64_t fraction = bits & ones(dtype->fraction_bits);
  double sign = bits >> (dtype->exponent_bits + dtype->fraction_bits) & 1 ? -1 : 1;
  if (exponent == ones(dtype->exponent_bits)) {
    if (dtype->has_infinity) return fraction == 0 ? sign * INFINITY : NAN;
    if (dtype->has_nan && fraction == ones(dtype->fraction_bits)) return NAN;
  }
  if (dtype->fraction_bits == 0) return ldexp(1, exponent - bias_of(dtype));
  int64_t significand = exponent == 0 ? fraction : fraction + ones(dtype->fraction_bits) + 1;
  return sign * ldexp((double)significand, (exponent == 0 ? 1 : exponent) - bias_of(dtype) - dtype->fraction_bits);
}
