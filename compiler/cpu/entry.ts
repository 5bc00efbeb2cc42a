/**
 * The function that the thread pool calls, which runs the blocks numbered from `first` to before `end`:
 *
 *     void entry(void *parameters, void *scratch, int32_t grid[3], int64_t first, int64_t end)
 *
 * Beside it, the symbol `workSymbol(entry)` holds a `float`: about how many elements one block computes.
 */
import { createHash } from "node:crypto";
import { bytesOf } from "../../core/dtypes.js";
import { elementCount, type Block } from "../ir/tile.js";
import { llvmConstant } from "../llvm/function.js";
import type { Frame } from "./frame.js";
import { gridValue, lowerBlock } from "./lower.js";
import { controlBlocksOf } from "./outline.js";
import { element } from "./points.js";
import { read } from "./views.js";
import { CACHE_LINE } from "./processor.js";

export const workSymbol = (entry: string): string => `${entry}_work`;

/** Infinite where that is not known, and for a block that may wait for another. */
function workOf(frame: Frame, { ops }: Block): number {
  const works = ops.map((op) => {
    const nested = controlBlocksOf(op).reduce((sum, block) => sum + workOf(frame, block), 0);
    if (op.kind === "while" || op.kind === "atomic" || op.kind === "call") return Infinity;
    if (op.kind === "for") return Math.max(1, frame.outline.constantOf(op.trips) ?? Infinity) * (1 + nested);
    if (op.kind === "mma") return elementCount(op.a.shape) * op.b.shape[op.b.shape.length - 1];
    return (
      nested + elementCount(("value" in op && typeof op.value === "object" ? op.value : op.results.at(0))?.shape ?? [])
    );
  });
  return works.reduce((a, b) => a + b, 0);
}

function readParameters(frame: Frame): void {
  const { f } = frame;
  let offset = 0;
  for (const { value } of frame.program.params) {
    const bytes = bytesOf(value.dtype);
    offset = Math.ceil(offset / bytes) * bytes;
    const pointer = f.value(`getelementptr i8, ptr %parameters, i64 ${offset}`);
    frame.scalars.set(value, read(f, { dtype: value.dtype, pointer, strides: [] }, element([])).text);
    offset += bytes;
  }
}

function runBlocks(frame: Frame): void {
  const { f } = frame;
  const axes = [0, 1, 2];
  const counts = axes.map((axis) => gridValue({ query: "blockCount", axis }));
  let rest = "%first";
  const firsts = axes.map((axis) => {
    f.statement(`${counts[axis]} = load i32, ptr ${f.value(`getelementptr i32, ptr %grid, i64 ${axis}`)}`);
    const count = f.value(`zext i32 ${counts[axis]} to i64`);
    const index = f.value(`trunc i64 ${f.value(`urem i64 ${rest}, ${count}`)} to i32`);
    rest = f.value(`udiv i64 ${rest}, ${count}`);
    return ["i32", index] as const;
  });
  const runBlock = (_: unknown, indices: readonly string[]): string[] => {
    indices.forEach((index, axis) => f.statement(`${gridValue({ query: "blockIndex", axis })} = add i32 ${index}, 0`));
    lowerBlock(frame, frame.program.body);
    let carry = "1";
    return indices.map((index, axis) => {
      const next = f.value(`add i32 ${index}, ${carry}`);
      const wraps = f.value(`icmp eq i32 ${next}, ${counts[axis]}`);
      carry = f.value(`zext i1 ${wraps} to i32`);
      return f.value(`select i1 ${wraps}, i32 0, i32 ${next}`);
    });
  };
  f.loop(f.subtract("%end", "%first"), 1, runBlock, firsts);
}

/** The entry point's name ends in a hash of its code, since all kernels of a process share one namespace. */
export function emitModule(frame: Frame): { readonly entry: string; readonly ir: string } {
  const { f, program, processor } = frame;
  readParameters(frame);
  runBlocks(frame);
  if (frame.streams) f.call("void", "llvm.x86.sse.sfence", []);
  f.statement("ret void");

  const body = f.lines.join("\n");
  const named = [body, ...f.texts].join("\0");
  const hash = createHash("sha256").update(JSON.stringify(processor.machine)).update(named).digest("hex");
  const entry = `${program.name.replace(/^(?=\d)|\W/g, "_")}_${hash.slice(0, 16)}`;
  const parameters = `ptr noalias %parameters, ptr align ${CACHE_LINE} %scratch, ptr noalias %grid, i64 %first, i64 %end`;
  const bits = 8 * processor.vectorBytes;
  const ir = [
    `@${workSymbol(entry)} = constant float ${llvmConstant("f32", Math.fround(workOf(frame, program.body)))}`,
    ...f.declarations.values(),
    `define void @${entry}(${parameters}) nounwind "prefer-vector-width"="${bits}" "min-legal-vector-width"="${bits}" {`,
    body,
    "}\n",
  ].join("\n");
  return { entry, ir };
}
