/**
 * NVSHMEM's bitcode is built for sm_90, and has some of that architecture's instructions as inline PTX. These stand in
 * for them on an earlier GPU.
 */
import { operandsOf, scanInstructions } from "../../../core/ptx/scan.js";
import type { Architecture } from "./architectures.js";

/** As `bf16`. Multiplying by the first or adding the second changes no value, so an `fma` rounds as `add` or `mul` does. */
const ONE = "0x3f80";
const NEGATIVE_ZERO = "0x8000";

const withConstant = (bits: string, body: string): string => `{ .reg .b16 $k; mov.b16 $k, ${bits}; ${body} }`;

/** Takes one statement, without its semicolon. Gives whole statements, or undefined if we know no substitute. */
export function substituteFor({ sm }: Architecture, statement: string): string | undefined {
  const [instruction] = scanInstructions(statement);
  const { opcode } = instruction;
  // Each is behind a test of the team's `nvls_rsc_base_ptr`, which the host sets only on a GPU that has multicast.
  if (opcode.startsWith("multimem.")) return "trap;";
  if (sm < 80) return undefined;
  const [result, a, b] = operandsOf(instruction);
  if (opcode === "add.bf16") return withConstant(ONE, `fma.rn.bf16 ${result}, ${a}, $k, ${b};`);
  if (opcode === "mul.bf16") return withConstant(NEGATIVE_ZERO, `fma.rn.bf16 ${result}, ${a}, ${b}, $k;`);
  const comparison = /^setp\.(\w+)\.bf16$/.exec(opcode)?.[1];
  if (comparison === undefined) return undefined;
  // A `bf16` is the high half of the `f32` that has its value.
  const widened = `.reg .b32 $a, $b; mov.b32 $a, {$k, ${a}}; mov.b32 $b, {$k, ${b}};`;
  return withConstant("0", `${widened} setp.${comparison}.f32 ${result}, $a, $b;`);
}
