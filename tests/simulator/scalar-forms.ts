/** Scalar instructions, as `opcode result source...`. `$` stands for each of the words after the colon. */
const TABLE = `
  add.$ $ $ $ : u16 s32 u64 s16x2 f32 f64 f16 f16x2 bf16 bf16x2 f32x2
  sub.$ $ $ $ : s16 u32 s64 f32 f64 f16x2
  $.sat.s32 s32 s32 s32 : add sub
  mul.lo.$ $ $ $ : u16 s32 s64
  mul.hi.$ $ $ $ : u16 s16 u32 s32 u64 s64
  mul.wide.$ b32 $ $ : u16 s16
  mul.wide.$ b64 $ $ : u32 s32
  mad.lo.$ $ $ $ $ : s16 s32 u64
  mad.hi.$ $ $ $ $ : u32 s32 s64
  mad.hi.sat.$ $ $ $ $ : s32
  mad.wide.$ b32 $ $ b32 : u16 s16
  mad.wide.$ b64 $ $ b64 : u32 s32
  mul24.$ b32 b32 b32 : lo.s32 hi.s32 hi.u32
  mad24.$ b32 b32 b32 b32 : lo.u32 hi.s32
  div.$ $ $ divisor : u16 s16 u32 s32 u64 s64
  rem.$ $ $ divisor : u16 s16 u32 s32 u64 s64
  min.$ $ $ $ : u16 s16 u32 s32 u64 s64 u16x2 f32 f64 f16 bf16x2
  max.$ $ $ $ : s16 u32 s64 f32 f64 f16x2 bf16
  max.$.f32 f32 f32 f32 : NaN ftz xorsign.abs
  max.relu.$ $ $ $ : s32
  abs.$ $ $ : s16 s32 s64 f32 f64 f16x2 bf16
  neg.$ $ $ : s16 s32 s64 f32 f64 f16 bf16x2
  sad.$ $ $ $ $ : u32 s32
  dp4a.$ b32 b32 b32 b32 : u32.u32 s32.u32 s32.s32
  dp2a.$ b32 b32 b32 b32 : lo.s32.s32 hi.u32.s32
  and.$ $ $ $ : b16 b32 b64
  or.$ $ $ $ : b32 b64
  xor.$ $ $ $ : b16 b64
  not.$ $ $ : b16 b32 b64
  cnot.$ $ $ : b16 b32 b64
  lop3.b32 b32 b32 b32 b32 $ : 0x96 0xe8 0x1b
  shl.$ $ $ amount : b16 b32 b64
  shr.$ $ $ amount : u16 s16 u32 s32 u64 s64
  shf.$.b32 b32 b32 b32 amount : l.wrap l.clamp r.wrap r.clamp
  prmt.$ b32 b32 b32 b32 : b32 b32.f4e b32.b4e b32.rc8 b32.ecl b32.ecr b32.rc16
  bfe.$ $ $ amount amount : u32 s32 u64 s64
  bfi.$ $ $ $ amount amount : b32 b64
  bmsk.$.b32 b32 amount amount : clamp wrap
  szext.$ b32 b32 amount : clamp.s32 wrap.s32 clamp.u32
  popc.$ b32 $ : b32 b64
  clz.$ b32 $ : b32 b64
  brev.$ $ $ : b32 b64
  bfind.$ b32 $ : u32 s32 u64 s64
  bfind.shiftamt.$ b32 $ : u32 s64
  add.$.f32 f32 f32 f32 : rz rm rp ftz sat
  sub.$.f64 f64 f64 f64 : rz rm rp
  mul.$ $ $ $ : f32 f64 f16 bf16x2
  mul.$.f32 f32 f32 f32 : rz rm rp ftz
  mul.$.f64 f64 f64 f64 : rz rm
  fma.rn.$ $ $ $ $ : f32 f64 f16 f16x2 bf16 f32x2
  fma.$.f32 f32 f32 f32 f32 : rz rm rp rn.ftz rn.sat
  fma.$.f64 f64 f64 f64 f64 : rz rp
  fma.rn.relu.$ $ $ $ $ : f16 bf16x2
  div.$.f32 f32 f32 f32 : rn rz rm rp
  div.$.f64 f64 f64 f64 : rn rz
  rcp.$.f32 f32 f32 : rn rp
  sqrt.$.f32 f32 f32 : rn rz rp
  sqrt.$.f64 f64 f64 : rn rm
  copysign.$ $ $ $ : f32 f64
  testp.$.f32 pred f32 : finite infinite number notanumber subnormal
  setp.lt.$ pred $ $ : u16 s16 u32 s32 u64 s64 f32 f64 f16 bf16
  setp.$.f32 pred f32 f32 : eq ne le gt ge equ neu ltu leu gtu geu num nan eq.ftz
  setp.$.u64 pred u64 u64 : eq ne lo ls hi hs
  set.gt.$.s32 $ s32 s32 : u32 f32
  set.lt.$.f16x2 b32 f16x2 f16x2 : u32 f16x2
  slct.$.s32 $ $ $ s32 : b32 b64
  slct.b32.$ b32 b32 b32 $ : f32
  cvt.s64.$ s64 $ : s8 u8 s16 u16 s32 u32
  cvt.$.s64 $ s64 : s8 u8 s16 u32
  cvt.sat.$.s32 $ s32 : s8 u8 s16 u16 u32 u64
  cvt.sat.$.u64 $ u64 : s32 u32 s64
  cvt.rzi.$.f32 $ f32 : s8 u8 s16 u16 s32 u32 s64 u64
  cvt.rni.$.f64 $ f64 : s32 u32 s64 u64
  cvt.$.s32.f32 s32 f32 : rni rmi rpi rpi.ftz
  cvt.rzi.s32.$ s32 $ : f16 bf16
  cvt.rn.f32.$ f32 $ : s8 u16 s32 u32 s64 u64 f64
  cvt.rn.$.s64 $ s64 : f16 bf16 f64
  cvt.$.f32.s32 f32 s32 : rz rm rp
  cvt.$.f32.u64 f32 u64 : rz rp
  cvt.$.f64.s64 f64 s64 : rz rm
  cvt.$.f32.f64 f32 f64 : rz rm rp
  cvt.$.f32.f32 f32 f32 : rni rzi rmi rpi sat ftz
  cvt.$.f16.f32 f16 f32 : rn rz rm rp rn.relu rn.satfinite
  cvt.$.bf16.f32 bf16 f32 : rn rz
  cvt.rn.$.f64 $ f64 : f16 bf16
  cvt.f32.$ f32 $ : f16 bf16
  cvt.f64.$ f64 $ : f16 f32
  cvt.$.tf32.f32 f32 f32 : rna rn
  cvt.rn.$.f32 $ f32 f32 : f16x2 bf16x2
  cvt.rn.satfinite.$.f32 b16 f32 f32 : e4m3x2 e5m2x2
  cvt.rn.f16x2.$ f16x2 b16 : e4m3x2 e5m2x2
  cvt.pack.sat.$.s32 b32 s32 s32 : s16 u16
  cvt.pack.sat.$.s32.b32 b32 s32 s32 b32 : s8 u4
`;

export interface ScalarForm {
  opcode: string;
  result: string;
  /** Types; or `amount` for a bit count, `divisor` for a non-zero value of the result's type, or a literal. */
  sources: string[];
}

export const SCALAR_FORMS: ScalarForm[] = TABLE.trim()
  .split("\n")
  .flatMap((line) => {
    const [pattern, choices] = line.split(":").map((part) => part.trim());
    return choices.split(" ").map((choice) => {
      const [opcode, result, ...sources] = pattern.replaceAll("$", choice).split(" ");
      return { opcode, result, sources };
    });
  });

/** The width of the register that holds a type. */
export function registerBits(type: string): number {
  if (type === "amount" || type === "pred") return type === "pred" ? 1 : 32;
  return Math.max(16, Number(/\d+/.exec(type)![0]) * (type.endsWith("x2") ? 2 : 1));
}
