/** The LLVM instructions of each legalised primitive, on scalars or vectors. The CPU and the GPUs share them. */
import { bitsOf, isFloat, isSigned, type DTypeName } from "../../core/dtypes.js";
import { internalError, unreachable } from "../../core/errors.js";
import type { PrimitiveName } from "../ir/elementwise/index.js";
import { llvmConstant, llvmType, mangledType, vectorOf, type LlvmFunction } from "./function.js";

export interface ElementwiseTypes {
  /** Of the last operand. */
  readonly operand: DTypeName;
  readonly result: DTypeName;
  /** Of every operand, `select`'s condition too. */
  readonly lanes: number;
}

const NARROW_FLOAT_TYPES: Partial<Record<DTypeName, string>> = { f16: "half", bf16: "bfloat" };

function floatToFloat(f: LlvmFunction, { operand, result, lanes }: ElementwiseTypes, x: string): string {
  const from = llvmType(operand, lanes);
  const to = llvmType(result, lanes);
  const widens = bitsOf(result) > bitsOf(operand);
  if (operand === "tf32" && result === "f32") return x;
  if (operand === "f64" || result === "f64") return f.value(`${widens ? "fpext" : "fptrunc"} ${from} ${x} to ${to}`);
  const element = NARROW_FLOAT_TYPES[widens ? operand : result];
  if (element === undefined) throw internalError(`LLVM has no cast from ${operand} to ${result}`);
  const narrow = vectorOf(element, lanes);
  return widens
    ? f.value(`fpext ${narrow} ${f.value(`bitcast ${from} ${x} to ${narrow}`)} to ${to}`)
    : f.value(`bitcast ${narrow} ${f.value(`fptrunc ${from} ${x} to ${narrow}`)} to ${to}`);
}

function cast(f: LlvmFunction, types: ElementwiseTypes, x: string): string {
  const { operand, result, lanes } = types;
  const from = llvmType(operand, lanes);
  const to = llvmType(result, lanes);
  const convert = (opcode: string): string => f.value(`${opcode} ${from} ${x} to ${to}`);
  if (operand === result) return x;
  if (result === "bool") return f.value(`${isFloat(operand) ? "fcmp one" : "icmp ne"} ${from} ${x}, zeroinitializer`);
  if (isFloat(operand) && isFloat(result)) return floatToFloat(f, types, x);
  if (isFloat(result)) return convert(isSigned(operand) ? "sitofp" : "uitofp");
  if (isFloat(operand)) {
    const name = `llvm.fpto${isSigned(result) ? "s" : "u"}i.sat`;
    return f.call(to, `${name}.${mangledType(result, lanes)}.${mangledType(operand, lanes)}`, [[from, x]]);
  }
  if (from === to) return x;
  return convert(bitsOf(result) < bitsOf(operand) ? "trunc" : isSigned(operand) ? "sext" : "zext");
}

function mulHi(f: LlvmFunction, { operand, lanes }: ElementwiseTypes, args: readonly string[]): string {
  const bits = bitsOf(operand);
  const type = llvmType(operand, lanes);
  const wide = vectorOf(`i${2 * bits}`, lanes);
  const [a, b] = args.map((x) => f.value(`${isSigned(operand) ? "sext" : "zext"} ${type} ${x} to ${wide}`));
  const count = lanes === 1 ? bits : `splat (i${2 * bits} ${bits})`;
  const high = f.value(`lshr ${wide} ${f.value(`mul ${wide} ${a}, ${b}`)}, ${count}`);
  return f.value(`trunc ${wide} ${high} to ${type}`);
}

/** Emits `name(...args)` and gives its value. A cast may be between `f32` and `f16` or `bf16`, or any that is legal. */
export function emitPrimitive(
  f: LlvmFunction,
  name: PrimitiveName,
  types: ElementwiseTypes,
  args: readonly string[],
): string {
  const { operand, lanes } = types;
  const type = llvmType(operand, lanes);
  const pick = (float: string, signed: string, unsigned = signed): string =>
    isFloat(operand) ? float : isSigned(operand) ? signed : unsigned;
  const instruction = (opcode: string): string => f.value(`${opcode} ${type} ${args.join(", ")}`);
  const intrinsic = (base: string, poisonFlag = false): string =>
    f.call(type, `llvm.${base}.${mangledType(operand, lanes)}`, [
      ...args.map((arg) => [type, arg] as const),
      ...(poisonFlag ? [["i1", "false"] as const] : []),
    ]);

  switch (name) {
    case "add":
    case "sub":
    case "mul":
      return instruction(pick(`f${name}`, name));
    case "div":
    case "rem":
      return instruction(pick("f", "s", "u") + name);
    case "neg":
      return isFloat(operand) ? instruction("fneg") : f.value(`sub ${type} zeroinitializer, ${args[0]}`);
    case "abs":
      return isFloat(operand) ? intrinsic("fabs") : isSigned(operand) ? intrinsic("abs", true) : args[0];
    case "min":
    case "max":
      return intrinsic(pick(`${name}imum`, `s${name}`, `u${name}`));
    case "mulHi":
      return mulHi(f, types, args);
    case "and":
    case "or":
    case "xor":
    case "shl":
      return instruction(name);
    case "not":
      return f.value(`xor ${type} ${args[0]}, ${llvmConstant(operand, -1, lanes)}`);
    case "shr":
      return instruction(isSigned(operand) ? "ashr" : "lshr");
    case "popcount":
      return intrinsic("ctpop");
    case "clz":
      return intrinsic("ctlz", true);
    case "eq":
      return instruction(pick("fcmp oeq", "icmp eq"));
    case "ne":
      return instruction(pick("fcmp une", "icmp ne"));
    case "lt":
    case "le":
      return instruction(pick("fcmp o", "icmp s", "icmp u") + name);
    case "fma":
    case "sqrt":
    case "floor":
    case "ceil":
    case "trunc":
      return intrinsic(name);
    case "roundEven":
      return intrinsic("roundeven");
    case "copySign":
      return intrinsic("copysign");
    case "select":
      return f.value(`select ${llvmType("bool", lanes)} ${args[0]}, ${type} ${args[1]}, ${type} ${args[2]}`);
    case "cast":
      return cast(f, types, args[0]);
    case "bitcast": {
      const to = llvmType(types.result, lanes);
      return to === type ? args[0] : f.value(`bitcast ${type} ${args[0]} to ${to}`);
    }
    default:
      return unreachable(name);
  }
}
