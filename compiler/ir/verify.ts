/** Checks the rules of `tile.ts`. A failure is a fault of the compiler, never of a kernel. */
import { bytesOf, isFloat, isInteger, isNarrow, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { castScalar } from "../../core/scalars.js";
import { ELEMENT_OPS, resultTypeOf } from "./elementwise/index.js";
import type { Domain } from "./elementwise/record.js";
import { check, checkTypes, reportViolations, scalar } from "./checks.js";
import { BLOCK_ONLY_OPS } from "./gpu.js";
import { elementCount, sameShape } from "./tile.js";
import { canMultiply } from "./input-dtypes.js";
import type { Block, MapOp, MemoryOp, MmaOp, Op, Shape, TileProgram, TileType, Value } from "./tile.js";
import { DEPTH_PER_METADATA } from "./sparsity.js";
import { checkAddressing, checkGpuOp, checkTiledAccess } from "./verify-gpu.js";
import { blocksOf, isGpuOp, operandsOf } from "./walk.js";
import { depthPerScale, isScaled, type ScaledMmaOp } from "./products.js";

const isAxisOf = (axis: number, shape: Shape): boolean => Number.isInteger(axis) && axis >= 0 && axis < shape.length;

export const IN_DOMAIN: Record<Domain, (dtype: DTypeName) => boolean> = {
  any: () => true,
  comparable: (dtype) => !isNarrow(dtype),
  number: (dtype) => !isNarrow(dtype) && dtype !== "bool",
  bits: (dtype) => !isNarrow(dtype) && !isFloat(dtype),
  integer: (dtype) => !isNarrow(dtype) && isInteger(dtype),
  float: (dtype) => !isNarrow(dtype) && isFloat(dtype),
};

function checkMap({ fn, args, results }: MapOp): void {
  const { arity, domain, result } = ELEMENT_OPS[fn];
  const { dtype, shape } = args[args.length - 1];
  const wanted = Array.from({ length: arity }, (_, i) => ({ dtype: fn === "select" && !i ? "bool" : dtype, shape }));
  checkTypes(args, wanted, "the operands");
  check(IN_DOMAIN[domain](dtype), `${dtype} is outside its domain`);
  const to = result === "stated" ? results[0].dtype : resultTypeOf(fn, dtype);
  checkTypes(results, [{ dtype: to, shape }], "the results");
  if (fn === "bitcast")
    check(bytesOf(to) === bytesOf(dtype) && ![to, dtype].includes("bool"), "the sizes should match");
}

function checkScales(op: ScaledMmaOp): void {
  const { a, b, aScales, bScales, acc } = op;
  const batch = acc.shape.slice(0, -2);
  const [m, n] = acc.shape.slice(-2);
  const groups = Math.ceil(b.shape[b.shape.length - 2] / depthPerScale(op));
  const covers = ({ shape }: Value, least: Shape): boolean =>
    shape.length === least.length && shape.every((extent, axis) => extent >= least[axis]);
  check(
    [a, b].every(({ dtype }) => isFloat(dtype) || dtype === "u8"),
    "the inputs should be floats, or bytes of them",
  );
  check(aScales.dtype === bScales.dtype && isFloat(aScales.dtype), "the scales should share a float dtype");
  check(covers(aScales, [...batch, m, groups]) && covers(bScales, [...batch, groups, n]), "the scales should suffice");
}

function checkMma(op: MmaOp): void {
  const { a, b, acc, results } = op;
  check(acc.shape.length === 2 || acc.shape.length === 3, "the rank should be 2 or 3");
  const batch = acc.shape.slice(0, -2);
  const [m, n] = acc.shape.slice(-2);
  const k = b.shape[b.shape.length - 2];
  const sum = a.dtype === "f64" ? "f64" : isFloat(a.dtype) || isScaled(op) ? "f32" : "i32";
  const type = (dtype: DTypeName, ...matrix: number[]): TileType => ({ dtype, shape: [...batch, ...matrix] });
  if (isScaled(op)) checkScales(op);
  else check(canMultiply([a.dtype, b.dtype]), "the dtypes of the inputs should go together");
  checkTypes(
    [a, b, acc],
    [type(a.dtype, m, op.metadata ? k / 2 : k), type(b.dtype, k, n), type(sum, m, n)],
    "the operands",
  );
  if (op.metadata) checkTypes([op.metadata], [type("u16", m, k / DEPTH_PER_METADATA)], "the metadata");
  checkTypes(results, [acc], "the results");
}

function checkAccess(op: MemoryOp, indexType: DTypeName): void {
  const { shape } = "mask" in op ? op.mask : op.kind === "load" ? op.results[0] : op.value;
  const tile = { dtype: op.tensor.dtype, shape };
  if ("mask" in op) {
    checkAddressing(op, indexType, shape);
    check(op.mask.dtype === "bool", "the mask should be bool");
  } else {
    checkTiledAccess(op, indexType);
    check(shape.length === op.axes.length, "the tile should have the tensor's rank");
  }
  const stores = "value" in op || (op.kind === "atomic" && op.atomic === "store");
  checkTypes(op.results, stores ? [] : [tile], "the results");
  if ("value" in op) checkTypes([op.value], [tile], "the value");
  if ("padding" in op) checkTypes([op.padding], [op.kind === "load" ? scalar(tile.dtype) : tile], "the padding");
  if (op.kind === "atomic") {
    const takesTwo = op.atomic === "cas" || op.atomic === "insert";
    checkTypes(op.operands, op.atomic === "load" ? [] : takesTwo ? [tile, tile] : [tile], "the operands");
  }
}

function checkCombine(inputs: readonly Value[], { params, ops, yields }: Block): void {
  const elements = inputs.map(({ dtype }) => scalar(dtype));
  check(inputs.length > 0 && inputs.every(({ shape }) => sameShape(shape, inputs[0].shape)), "the shapes should match");
  checkTypes(params, [...elements, ...elements], "the parameters of combine");
  checkTypes(yields, elements, "the yields of combine");
  const isScalarArithmetic = (op: Op): boolean =>
    (op.kind === "constant" || op.kind === "map") && op.results[0].shape.length === 0;
  check(ops.every(isScalarArithmetic), "combine should hold only scalar constants and maps");
}

function checkOp(op: Op, indexType: DTypeName): void {
  const [result] = op.results;
  const gives = (...types: TileType[]): void => checkTypes(op.results, types, "the results");
  /** `source`, with the result's extent along one axis. */
  const resized = ({ dtype, shape }: TileType, axis: number): TileType => {
    check(isAxisOf(axis, shape), "the axis should exist");
    return { dtype, shape: shape.with(axis, result.shape[axis]) };
  };
  switch (op.kind) {
    case "constant":
      return check(Object.is(castScalar(op.value, result.dtype, result.dtype), op.value), "it should fit its dtype");
    case "iota":
      return check(isAxisOf(op.axis, result.shape) && IN_DOMAIN.integer(result.dtype), "it needs an axis of integers");
    case "grid":
      check([0, 1, 2].includes(op.axis), "the axis should be 0, 1 or 2");
      return gives(scalar(indexType));
    case "map":
      return checkMap(op);
    case "broadcast": {
      const { dtype, shape } = op.source;
      check(shape.length === 0 || shape.length === result.shape.length, "the ranks should match");
      check(!shape.some((n, i) => n !== 1 && n !== result.shape[i]), "only extents of 1 may grow");
      return gives({ dtype, shape: result.shape });
    }
    case "reshape":
      check(elementCount(op.source.shape) === elementCount(result.shape), "the number of elements should stay");
      return gives({ dtype: op.source.dtype, shape: result.shape });
    case "permute":
      check(
        sameShape(
          op.order.toSorted((a, b) => a - b),
          [...op.source.shape.keys()],
        ),
        "it should name each axis once",
      );
      return gives({ dtype: op.source.dtype, shape: op.order.map((axis) => op.source.shape[axis]) });
    case "slice":
      gives(resized(op.source, op.axis));
      return check(
        op.start >= 0 && op.start + result.shape[op.axis] <= op.source.shape[op.axis],
        "it should lie inside",
      );
    case "repack": {
      const [from, to] = [op.source, result].map(({ dtype, shape }) => shape[op.axis] * storedBitsOf(dtype));
      check(from === to, "the number of bits should stay");
      return gives({ ...resized(op.source, op.axis), dtype: result.dtype });
    }
    case "concat":
      for (const part of op.parts) gives(resized(part, op.axis));
      return check(
        op.parts.reduce((n, { shape }) => n + shape[op.axis], 0) === result.shape[op.axis],
        "it should add up",
      );
    case "take":
      checkTypes([op.indices], [{ dtype: "i32", shape: result.shape }], "the indices");
      return gives(resized(op.source, op.axis));
    case "reduce": {
      checkCombine(op.inputs, op.combine);
      const { shape } = op.inputs[0];
      check(
        op.axes.every((axis, i) => isAxisOf(axis, shape) && (!i || axis > op.axes[i - 1])),
        "the axes should ascend",
      );
      return gives(
        ...op.inputs.map(({ dtype }) => ({ dtype, shape: shape.map((n, i) => (op.axes.includes(i) ? 1 : n)) })),
      );
    }
    case "scan":
      checkCombine(op.inputs, op.combine);
      check(isAxisOf(op.axis, result.shape), "the axis should exist");
      return gives(...op.inputs);
    case "mma":
      return checkMma(op);
    case "load":
    case "store":
    case "gather":
    case "scatter":
    case "atomic":
      return checkAccess(op, indexType);
    case "inlinePtx": {
      const { dtype, shape } = op.mask;
      check(dtype === "bool" && (shape.at(-1) ?? 1) % op.pack === 0, "the mask should be bool, in whole packs");
      check(
        [...op.args, ...op.results].every((tile) => sameShape(tile.shape, shape)),
        "the shapes should match",
      );
      return op.fallback && gives(...op.fallback.yields);
    }
    case "call": {
      const { dtype, shape } = op.mask;
      const taken = op.callee.parameters.filter((parameter) => typeof parameter === "string");
      check(dtype === "bool" && op.results.length <= 1, "it needs a mask of bool, and one result at most");
      check(taken.length === op.args.length, "each parameter should have an argument");
      check(!op.together || shape.length + op.results.length === 0, "a call by many threads is on scalars");
      check(
        [...op.args, ...op.results].every((tile) => sameShape(tile.shape, shape)),
        "the shapes should match",
      );
      return op.fallback && gives(...op.fallback.yields);
    }
    case "dist":
      return check(
        [...operandsOf(op), ...op.results].every(({ shape }) => shape.length === 0),
        "it works on scalars",
      );
    case "address":
      return gives(scalar("u64"));
    case "assume":
      check(isInteger(op.source.dtype) && op.divisor >= 1, "it needs an integer and a positive divisor");
      return gives(op.source);
    case "print":
      return gives();
    case "assert":
      check(op.condition.dtype === "bool", "the condition should be bool");
      return gives();
    case "if":
      checkTypes([op.condition, ...op.then.params, ...op.otherwise.params], [scalar("bool")], "the condition");
      gives(...op.then.yields);
      return gives(...op.otherwise.yields);
    case "for":
      checkTypes([op.trips], [scalar(op.trips.dtype === "i64" ? "i64" : "i32")], "the trip count");
      checkTypes([op.first ?? op.trips], [op.trips], "the first trip");
      checkTypes(op.body.params, [op.trips, ...op.inits], "the parameters");
      checkTypes(op.body.yields, op.inits, "the yields");
      return gives(...op.inits);
    case "while":
      checkTypes([op.condition], [scalar("bool")], "the condition");
      checkTypes(op.body.params, op.inits, "the parameters");
      checkTypes(op.body.yields, [op.condition, ...op.inits], "the yields");
      return gives(...op.inits);
    case "gpu":
      return checkGpuOp(op, indexType);
    default:
      return unreachable(op);
  }
}

/** `stage` names what made the program, for the message. The block IR obeys these rules too, and has more operations. */
export function verifyProgram(program: TileProgram, stage?: string, level: "tile" | "block" = "tile"): void {
  const defined = new Set<Value>();
  const visible = new Set<Value>();

  function define(value: Value): void {
    check(!defined.has(value), "a value should be defined once");
    check(!value.shape.some((extent) => !Number.isInteger(extent) || extent < 1), "extents should be positive");
    defined.add(value);
    visible.add(value);
  }

  reportViolations(`${level} IR in ${program.name}${stage ? ` after ${stage}` : ""}`, (at) => {
    function checkBlock({ params, ops, yields }: Block, owner?: Op): void {
      params.forEach(define);
      for (const op of ops) {
        at(op);
        check(!operandsOf(op).some((value) => !visible.has(value)), "an operand is not defined here");
        check(level === "block" || !isGpuOp(op, ...BLOCK_ONLY_OPS), "only the block IR has this operation");
        checkOp(op, program.signature.indexType);
        for (const nested of blocksOf(op)) checkBlock(nested, op);
        op.results.forEach(define);
      }
      at(owner);
      check(!yields.some((value) => !visible.has(value)), "a yielded value is not defined here");
      for (const value of [...params, ...ops.flatMap((op) => op.results)]) visible.delete(value);
    }

    for (const { value } of program.params) {
      checkTypes([value], [scalar(value.dtype)], "a parameter");
      define(value);
    }
    checkBlock(program.body);
  });
}
