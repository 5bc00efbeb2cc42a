/** The most arithmetic that the processor can do: independent multiply-adds on registers, on all of the device's threads. */
import type { Device } from "tilec";
import { workSymbol } from "../../compiler/cpu/entry.js";
import { hostProcessor } from "../../compiler/targets/cpu/processor.js";
import { range } from "../../compiler/cpu/vectors.js";
import { emitObject } from "../../compiler/llvm/index.js";
import { milliseconds } from "../support/measure.js";

const CHAINS = 12;
const TRIPS = 100_000;
const BLOCKS_PER_THREAD = 128;

/** A function that measures GFLOP/s once. Without an instruction for bf16, that of f32 is the peak for both. */
export function peakMeter(device: Device, dtype: "f32" | "bf16"): () => number {
  const { machine, vectorBytes, has } = hostProcessor();
  const lanes = vectorBytes / 4;
  const inPairs = dtype === "bf16" && has("avx512bf16");
  const sum = `<${lanes} x float>`;
  const factor = inPairs ? "<32 x bfloat>" : sum;
  const callee = `${sum} @llvm.${inPairs ? "x86.avx512bf16.dpbf16ps.512" : `fma.v${lanes}f32`}`;
  const operands = (i: number) => [`${factor} %x`, `${factor} %x`].toSpliced(inPairs ? 0 : 2, 0, `${sum} %sum${i}`);
  const each = (line: (i: number) => string): string => range(CHAINS).map(line).join("\n");
  const entry = `peak_${dtype}`;
  const ir = `
@${workSymbol(entry)} = constant float ${TRIPS}.0
declare ${callee}(${operands(0)
    .map((operand) => operand.split(" %")[0])
    .join(", ")})
define void @${entry}(ptr %zeros, ptr %scratch, ptr %grid, i64 %first, i64 %end) "min-legal-vector-width"="512" {
  %blocks = sub i64 %end, %first
  %trips = mul i64 %blocks, ${TRIPS}
  %x = load ${factor}, ptr %zeros, align 4
  ${each((i) => `%start${i} = load volatile ${sum}, ptr %zeros, align 4`)}
  br label %loop
loop:
  %trip = phi i64 [ 0, %0 ], [ %following, %loop ]
  ${each((i) => `%sum${i} = phi ${sum} [ %start${i}, %0 ], [ %next${i}, %loop ]`)}
  ${each((i) => `%next${i} = call ${callee}(${operands(i).join(", ")})`)}
  %following = add i64 %trip, 1
  %again = icmp ult i64 %following, %trips
  br i1 %again, label %loop, label %done
done:
  ${each((i) => `store volatile ${sum} %next${i}, ptr %scratch, align 4`)}
  ret void
}`;
  const binary = emitObject(ir, machine);
  const kernel = device.load(
    {
      target: "cpu",
      entry,
      code: "",
      binary,
      parameters: [],
      written: [],
      threads: [1, 1, 1],
      sharedBytes: vectorBytes,
      logSites: [],
    },
    { bytes: new Uint8Array(vectorBytes), offsets: [], sizes: [] },
  );
  const x = BLOCKS_PER_THREAD * device.properties.processors;
  const flops = x * TRIPS * CHAINS * lanes * (inPairs ? 4 : 2);
  return () => flops / milliseconds(() => kernel.launch({ x, y: 1, z: 1, stream: undefined, memories: [] })) / 1e6;
}
