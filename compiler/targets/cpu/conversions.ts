/**
 * LLVM's back end converts `half` and `bfloat` by a call, where the processor has no instruction for it. A process has
 * those functions only with the runtime of a recent GCC, so a kernel that calls them gets its own. So does one that rounds
 * to an even whole number without SSE4.1, since not every C library has `roundeven`.
 */

/** A `double` is first rounded to the odd `float`, so that rounding twice gives what rounding once would. */
const fromDouble = (type: string, suffix: string): string => `
define internal ${type} @__truncdf${suffix}(double %x) nounwind {
  %nearest = fptrunc double %x to float
  %back = fpext float %nearest to double
  %exactBits = bitcast double %x to i64
  %backBits = bitcast double %back to i64
  %isInexact = fcmp one double %back, %x
  %isLarger = icmp ugt i64 %backBits, %exactBits
  %step = sext i1 %isLarger to i32
  %bits = bitcast float %nearest to i32
  %truncated = add i32 %bits, %step
  %odd = or i32 %truncated, 1
  %chosen = select i1 %isInexact, i32 %odd, i32 %bits
  %float = bitcast i32 %chosen to float
  %result = call ${type} @__truncsf${suffix}(float %float)
  ret ${type} %result
}
`;

const TO_BFLOAT = `
define internal bfloat @__truncsfbf2(float %x) nounwind {
  %bits = bitcast float %x to i32
  %high = lshr i32 %bits, 16
  %parity = and i32 %high, 1
  %half = add i32 %parity, 32767
  %sum = add i32 %bits, %half
  %nearest = lshr i32 %sum, 16
  %quiet = or i32 %high, 64
  %isNan = fcmp uno float %x, %x
  %wide = select i1 %isNan, i32 %quiet, i32 %nearest
  %narrow = trunc i32 %wide to i16
  %result = bitcast i16 %narrow to bfloat
  ret bfloat %result
}

${fromDouble("bfloat", "bf2")}`;

const hex = (bits: number): string => `u0x${bits.toString(16)}`;

/** The bits of some numbers as a `float`. */
const BITS = {
  infinity: hex(0x7f80_0000),
  /** 2^16, from which on every number rounds to infinity. */
  overflow: hex(0x4780_0000),
  /** 2^-14, the least normal `half`. */
  leastNormal: hex(0x3880_0000),
  /** The difference between the two exponents' biases, 112, in the exponent's place. */
  rebias: hex(0x3800_0000),
} as const;

/** The last place of 0.5 is worth 2^-24, as that of a subnormal `half` is, so adding 0.5 rounds to one. */
const TO_HALF = `
define internal half @__truncsfhf2(float %x) nounwind {
  %bits = bitcast float %x to i32
  %magnitude = and i32 %bits, ${hex(0x7fff_ffff)}
  %high = lshr i32 %magnitude, 13
  %parity = and i32 %high, 1
  %halfPlace = add i32 %parity, 4095
  %rebiased = sub i32 %magnitude, ${BITS.rebias}
  %sum = add i32 %rebiased, %halfPlace
  %normal = lshr i32 %sum, 13
  %absolute = bitcast i32 %magnitude to float
  %shifted = fadd float %absolute, 0.5
  %shiftedBits = bitcast float %shifted to i32
  %subnormal = and i32 %shiftedBits, 2047
  %isSmall = icmp ult i32 %magnitude, ${BITS.leastNormal}
  %finite = select i1 %isSmall, i32 %subnormal, i32 %normal
  %overflows = icmp uge i32 %magnitude, ${BITS.overflow}
  %number = select i1 %overflows, i32 ${hex(0x7c00)}, i32 %finite
  %payload = and i32 %high, 1023
  %quiet = or i32 %payload, ${hex(0x7e00)}
  %isNan = icmp ugt i32 %magnitude, ${BITS.infinity}
  %unsigned = select i1 %isNan, i32 %quiet, i32 %number
  %top = lshr i32 %bits, 16
  %sign = and i32 %top, ${hex(0x8000)}
  %wide = or i32 %unsigned, %sign
  %narrow = trunc i32 %wide to i16
  %result = bitcast i16 %narrow to half
  ret half %result
}
${fromDouble("half", "hf2")}`;

/** With the fractions lined up, only the exponent's bias differs, and multiplying by 2^112 mends that for subnormals too. */
const FROM_HALF = `
define internal float @__extendhfsf2(half %x) nounwind {
  %narrow = bitcast half %x to i16
  %bits = zext i16 %narrow to i32
  %magnitude = and i32 %bits, ${hex(0x7fff)}
  %linedUp = shl i32 %magnitude, 13
  %tiny = bitcast i32 %linedUp to float
  %scaled = fmul float %tiny, 0x46F0000000000000
  %finite = bitcast float %scaled to i32
  %special = or i32 %linedUp, ${BITS.infinity}
  %isFinite = icmp ult i32 %magnitude, ${hex(0x7c00)}
  %unsigned = select i1 %isFinite, i32 %finite, i32 %special
  %signBit = xor i32 %bits, %magnitude
  %sign = shl i32 %signBit, 16
  %wide = or i32 %unsigned, %sign
  %result = bitcast i32 %wide to float
  ret float %result
}
`;

/** From 2^fractionBits on, every number is whole. So adding that much to a smaller one rounds it. */
const roundEven = (name: string, type: string, bits: number, fractionBits: number): string => `
define internal ${type} @${name}(${type} %x) nounwind {
  %bits = bitcast ${type} %x to i${bits}
  %sign = and i${bits} %bits, ${hex(2 ** (bits - 1))}
  %magnitude = xor i${bits} %bits, %sign
  %absolute = bitcast i${bits} %magnitude to ${type}
  %shifted = fadd ${type} %absolute, ${2 ** fractionBits}.0
  %whole = fsub ${type} %shifted, ${2 ** fractionBits}.0
  %wholeBits = bitcast ${type} %whole to i${bits}
  %signedBits = or i${bits} %wholeBits, %sign
  %rounded = bitcast i${bits} %signedBits to ${type}
  %isSmall = fcmp olt ${type} %absolute, ${2 ** fractionBits}.0
  %result = select i1 %isSmall, ${type} %rounded, ${type} %x
  ret ${type} %result
}
`;

const GROUPS = [
  { names: ["__truncsfbf2", "__truncdfbf2"], source: TO_BFLOAT },
  { names: ["__truncsfhf2", "__truncdfhf2"], source: TO_HALF },
  { names: ["__extendhfsf2"], source: FROM_HALF },
  {
    names: ["roundevenf", "roundeven"],
    source: roundEven("roundevenf", "float", 32, 23) + roundEven("roundeven", "double", 64, 52),
  },
];

/** The definitions, in LLVM IR, of the conversions that the assembly calls. Undefined if it calls none. */
export function conversionsCalledBy(assembly: string): string | undefined {
  const called = GROUPS.filter(({ names }) => names.some((name) => assembly.includes(name)));
  if (called.length === 0) return undefined;
  const kept = called.flatMap(({ names }) => names.map((name) => `ptr @${name}`));
  const list = `@llvm.compiler.used = appending global [${kept.length} x ptr] [${kept.join(", ")}], section "llvm.metadata"`;
  return ["", list, ...called.map(({ source }) => source)].join("\n");
}
