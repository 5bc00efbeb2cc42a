/** The text of the thread IR is short enough to read, and still says everything. */
import { f16, f32, spec } from "tilec";
import { describe, expect, it } from "vitest";
import type { ProgramText } from "../../compiler/artifact.js";
import { scalar, type ThreadBuilder } from "../../compiler/thread/builder.js";
import type { Register } from "../../compiler/thread/ir.js";
import { listThreadProgram } from "../../compiler/thread/print.js";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { attention } from "../../examples/attention.js";
import { matmul } from "../../examples/matmul.js";
import { compileSignature, signatureFor } from "../../runtime/compile.js";
import { available } from "../support/tools.js";
import { spanOf, threadProgram } from "./thread-programs.js";

const floats = (b: ThreadBuilder, count: number): Register[] => b.native("x", [], Array(count).fill(scalar("f32")));
const numbered = (stem: string, count: number): string => Array.from({ length: count }, (_, i) => stem + i).join(", ");

/** The lines of the program's body. */
function linesOf(fill: (b: ThreadBuilder) => unknown): string[] {
  return listThreadProgram(threadProgram(fill)).text.split("\n").slice(1, -2);
}

describe("the text of the thread IR", () => {
  it("abbreviates runs of registers and repeated operands", () => {
    const lines = linesOf((b) => {
      const inits = [...floats(b, 4), ...Array<Register>(3).fill(b.int(0))];
      b.loop(b.true, inits, (params) => [b.false, ...params]);
    });
    expect(lines).toEqual([
      '  %2..%5: f32 = native "x"',
      "  %14..%17: f32, %18..%20: i32 = loop 1, %2..%5, 0 x 3 (%7..%10: f32, %11..%13: i32) {",
      "    yield 0, %7..%13",
      "  }",
    ]);
  });

  it("ends a run at a gap or another name, and makes none of constants", () => {
    const lines = linesOf((b) => {
      const all = floats(b, 9);
      for (const register of all.slice(6)) register.name = "sum";
      b.native("y", [...all.toSpliced(3, 1), ...[-1, -2, -3, 1, 2, 3].map((value) => b.int(value))]);
    });
    expect(lines[1]).toBe('  native "y" %2..%4, %6, %7, %sum.8..%sum.10, -1, -2, -3, 1, 2, 3');
  });

  it("puts native text of several lines under its instruction", () => {
    const text = `fence;\n\tmma {${numbered("$", 64)}}, {${numbered("sum", 8)}}, {$64, $66};`;
    expect(linesOf((b) => b.native(text, floats(b, 3), Array(64).fill(scalar("f32")), "removable")).slice(1)).toEqual([
      "  %5..%68: f32 = native.removable %2..%4",
      "      | fence;",
      "      | mma {$0..$63}, {sum0..sum7}, {$64, $66};",
    ]);
  });

  it("wraps a long list without losing an operand, and gives each line the instruction's span", () => {
    const span = spanOf("the long one");
    const program = threadProgram((b) => {
      const backwards = floats(b, 100).reverse();
      b.span = span;
      b.pack(backwards);
    });
    const { text, spans } = listThreadProgram(program);
    const lines = text.split("\n").filter((_, i) => spans[i] === span);
    const operands = Array.from({ length: 100 }, (_, i) => `%${101 - i}`);
    expect(lines.length).toBeGreaterThan(4);
    expect(lines.map((line) => line.trim()).join(" ")).toBe(`%102: f32x100 = pack ${operands.join(", ")}`);
  });

  it("shows what a barrier orders, what a hazard touches, and that a load is invariant", () => {
    const touches = [
      { region: { space: "shared", start: 0, end: 64 }, writes: true },
      { region: { space: "global", slots: [1, 2] }, writes: false },
    ] as const;
    const lines = linesOf((b) => {
      b.emit({ kind: "barrier", args: [], global: true, group: { id: 1, threads: 32 } });
      b.emit({ kind: "hazard", args: [], touches, synchronised: true });
      b.load({ space: "global", offset: -8 }, b.constant("u64", 64), b.true, [b.int(0)], true);
    });
    expect(lines).toEqual([
      "  barrier.global[1, 32 threads]",
      "  hazard.synchronised writes shared[0, 64), reads global[1, 2]",
      "  %4: i32 = load.global.invariant[-8] 64, 1, 0",
    ]);
  });
});

describe.runIf(available("LLVM", hasLlvm())).each(["sm_80", "sm_90a", "sm_100a", "gfx942", "metal"])(
  "the thread IR for %s",
  (target) => {
    it.each([
      ["matmul", matmul, Array(3).fill(spec(f16, 2))],
      ["attention", attention, [...Array(4).fill(spec(f16, 3)), f32(1)]],
    ])("of %s is valid, and prints within 120 columns with a span for each line", (_, kernel, args) => {
      const dumps: ProgramText[] = [];
      compileSignature(
        kernel,
        target,
        { signature: signatureFor({ args }) },
        { verifies: true, onStage: (stage, print) => stage === "thread" && dumps.push(print()) },
      );
      const lines = dumps[0].text.trimEnd().split("\n");
      expect(lines.filter((line) => line.length > 120)).toEqual([]);
      expect(dumps[0].spans).toHaveLength(lines.length);
    });
  },
);
