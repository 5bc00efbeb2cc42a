/** From the thread IR, through LLVM, to PTX. */
import {
  firstVersionOf,
  PARAMETER_SPACE,
  parseTarget,
  requirementsOf,
  versionText,
  type PtxTarget,
} from "../../../core/ptx/requirements.js";
import type { BackendOptions } from "../../artifact.js";
import type { GpuTarget } from "../../gpu/target.js";
import { LineTable } from "../../llvm/line-info.js";
import { ThreadPrinter } from "../../llvm/thread.js";
import type { ThreadProgram } from "../../thread/ir.js";
import { parameterBytes } from "../../thread/parameters.js";
import type { Architecture } from "./architectures.js";
import { SHARED_SYMBOL } from "./assembly.js";
import { inlinePtx, nvptxDialect } from "./dialect.js";
import { checkInlinePtx } from "./inline-ptx.js";
import { emitLinked } from "./link.js";
import { checkRegisters, residentBlocks } from "./registers.js";
import { withStorageDeclared } from "./tensor-maps.js";

/** The identifiers that PTX keeps for itself. Opcodes are not among them. */
const RESERVED = new Set(["A7", "WARP_SZ", "function_name", "inlined_at"]);

/** Drivers that are older than PTX 8.1 take no more than this, which is a little less than `ptxas` does. */
const SMALL_PARAMETER_BYTES = 4096;

const INLINE_PTX_MARK = /^\t\/\/ (?:begin|end) inline asm\n/gm;
/** LLVM numbers calls through the whole process, so with these the same kernel would give other text each time. */
const CALL_NUMBER = / \/\/ callseq .*$/gm;
const JUMP_TO_NEXT_LINE = /^\tbra\.uni\s+(\S+);\n(?=\1:)/gm;

/** The lowest version in which this code is legal, so that the oldest possible driver loads it. */
function versionFor({ name }: Architecture, program: ThreadProgram, code: string): number {
  const target = parseTarget(name) as PtxTarget;
  const ofParameters = parameterBytes(program) > SMALL_PARAMETER_BYTES ? PARAMETER_SPACE.largeSince : 0;
  let lowest = Math.max(firstVersionOf(target), ofParameters);
  for (const { version } of requirementsOf(code, target)) lowest = Math.max(lowest, version);
  // Older assemblers take the stride in units of 16 bytes, which Triton works around up to PTX 8.5.
  return code.includes("tensormap.replace.tile.global_stride") ? Math.max(lowest, 86) : lowest;
}

function directives(program: ThreadProgram, architecture: Architecture): string[] {
  const { threads, registerLimit, prefersRegisters } = program;
  const { occupancy, cluster } = program.options;
  const lines = [`.reqntid ${threads.join(", ")}`];
  if (registerLimit !== undefined) lines.push(`.maxnreg ${registerLimit}`);
  // Left to itself, `ptxas` spills a little to reach the next step of occupancy.
  if (occupancy !== undefined || prefersRegisters) lines.push(`.minnctapersm ${residentBlocks(architecture, program)}`);
  if (cluster && architecture.sm >= 90) lines.push(`.reqnctapercluster ${cluster.join(", ")}`);
  return lines;
}

/** Writes what LLVM's versions are each told in another way: the version, the target, tensor maps and launch bounds. */
function completeHeader(ptx: string, entry: string, program: ThreadProgram, architecture: Architecture): string {
  const tidied = ptx.replace(INLINE_PTX_MARK, "").replace(CALL_NUMBER, "").replace(JUMP_TO_NEXT_LINE, "");
  const entryStart = tidied.indexOf(`.entry ${entry}(`);
  const bodyStart = tidied.indexOf("\n{", entryStart);
  const body = tidied.slice(bodyStart + 1);
  const version = versionText(versionFor(architecture, program, tidied));
  const preamble = tidied
    .slice(0, entryStart)
    .replace(/^\.version .*\n\.target .*/m, `.version ${version}\n.target ${architecture.name}`);
  const header = tidied
    .slice(entryStart, bodyStart)
    .replace(/\.param \.\w+ (\w+_param_(\d+))(?=,?$)/gm, (line, name: string, i: string) =>
      program.params[Number(i)].parameter.kind === "tensorMap" ? `.param .align 64 .b8 ${name}[128]` : line,
    );
  return [preamble + header, ...directives(program, architecture), body].join("\n");
}

export function printPtx(
  architecture: Architecture,
  program: ThreadProgram,
  options: BackendOptions,
): ReturnType<GpuTarget["print"]> {
  checkRegisters(architecture, program);
  const entry = RESERVED.has(program.name) ? `${program.name}_` : program.name;
  const lineTable = options.lineInfo ? new LineTable(options.lineInfo, entry, program.span) : undefined;
  const printer = new ThreadPrinter(nvptxDialect(architecture, program.options), lineTable?.suffixFor);
  const params = program.params.map(({ register, parameter }, i) => {
    const address = `{ .reg .b64 t; mov.b64 t, ${entry}_param_${i}; cvta.param.u64 $0, t; }`;
    printer.bind(
      register,
      parameter.kind === "tensorMap" ? inlinePtx(printer, address, [register], [], { isPure: true })[0] : `%p${i}`,
    );
    return `${printer.type(register)} %p${i}`;
  });
  printer.body(program.body);
  printer.f.statement("ret void");

  const head = [
    `@${SHARED_SYMBOL} = external addrspace(3) global [0 x i8], align 1024`,
    `define ptx_kernel void @${entry}(${params.join(", ")})${lineTable?.attachment ?? ""} {`,
  ];
  const tail = ["}", ...printer.f.declarations.values(), ...(lineTable?.metadata() ?? []), ""];
  const [label, ...statements] = printer.f.lines;
  const start = [...head, label].join("\n");
  const rest = [...statements, ...tail].join("\n");
  options.onStage?.("llvm", () => ({
    text: `${start}\n${rest}`,
    spans: [...head.map(() => undefined), ...printer.spans],
  }));
  const ptx = emitLinked(architecture, program, { start, rest, calls: printer.f.externalCalls }, options);
  const code = completeHeader(withStorageDeclared(ptx), entry, program, architecture);
  checkInlinePtx(architecture, program, code);
  return { entry, code, ...(options.lineInfo === "spans" && { spans: lineTable?.spans }) };
}
