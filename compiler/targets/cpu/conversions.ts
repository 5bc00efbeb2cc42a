/**
 * LLVM's back end rounds to `bfloat` by a call, where the processor has no instruction for it. Only linked code does
 * that. A process has those functions only with the runtime of GCC 13 or later, so such a kernel gets its own.
 */

const CALL = /\b_+trunc[sd]fbf2\b/;

/** A `double` is first rounded to the odd `float`, so that rounding twice gives what rounding once would. */
export const BFLOAT_CONVERSIONS = `
@llvm.compiler.used = appending global [2 x ptr] [ptr @__truncsfbf2, ptr @__truncdfbf2], section "llvm.metadata"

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

define internal bfloat @__truncdfbf2(double %x) nounwind {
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
  %result = call bfloat @__truncsfbf2(float %float)
  ret bfloat %result
}
`;

export const callsConversions = (assembly: string): boolean => CALL.test(assembly);
