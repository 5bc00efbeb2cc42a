/** The machine code of the reference kernels beside Triton's, both through one `ptxas`. Counts, not times. */
import { dirname, join } from "node:path";
import { amdResources } from "../../cli/inspect/amd.js";
import { sassCost } from "../../cli/inspect/sass.js";
import { llvmVersion } from "../../compiler/llvm/index.js";
import { runTool, toolVariable } from "../../core/tools.js";
import { peerPython } from "../support/peers.js";
import { reportFigure, reportTable, type Table } from "../support/report.js";
import { startTriton, WORKLOADS } from "../triton/workloads.js";

// The assembler that Triton comes with, so that neither side gains by another version.
for (const tool of ["ptxas", "nvdisasm"]) process.env[toolVariable(tool)] ??= join(dirname(peerPython("triton")), tool);

const triton = startTriton();
const { version } = await triton.build("add", "sm_80");
const compilers = `Triton ${version}; tilec with LLVM ${llvmVersion().text}`;
const assembler = `ptxas ${/release ([\d.]+)/.exec(runTool("ptxas", ["--version"]).stdout)?.[1]}`;

const registers = (cost: { registers: number; spillBytes: number }): string =>
  `${cost.registers}${cost.spillBytes > 0 ? `, spills ${cost.spillBytes} bytes` : ""}`;

async function compareSass(target: string): Promise<void> {
  const rows: Table["rows"][number][] = [];
  for (const [kernel, compile] of Object.entries(WORKLOADS)) {
    const hasTmaForm = kernel === "matmul" && target !== "sm_80";
    const pending = (hasTmaForm ? [kernel, "matmul_tma"] : [kernel]).map((name) => ({
      name,
      build: triton.build(name, target),
    }));
    const ours = sassCost(compile(target));
    for (const { name, build } of pending) {
      const theirs = sassCost((await build).code);
      const [part, count] = theirs.loop > 0 ? ["main loop", "loop" as const] : ["whole", "instructions" as const];
      if (ours[count] === 0) throw new Error(`tilec's ${kernel} for ${target} has no tensor-core loop`);
      const ratio = (ours[count] / theirs[count]).toFixed(2);
      const label = `${name === kernel ? kernel : `${kernel} against Triton's TMA form`}, ${part}`;
      rows.push([label, ours[count], theirs[count], ratio, registers(ours), registers(theirs)]);
      if (count === "loop") reportFigure(`${name}-loop-${target}`, ratio);
    }
  }
  reportTable(`sass-${target}`, {
    columns: ["Kernel", "tilec", "Triton", "Ratio", "tilec's registers", "Triton's registers"],
    rows,
    note: `${compilers}; both assembled by ${assembler}.`,
    chart: {
      title: `Machine instructions on ${target}`,
      unit: "instructions",
      series: ["tilec", "Triton"],
      better: "lower",
    },
  });
}

async function compareAmdRegisters(target: string): Promise<void> {
  const rows: Table["rows"][number][] = [];
  for (const [kernel, compile] of Object.entries(WORKLOADS)) {
    const theirs = triton.build(kernel, target);
    rows.push([kernel, registers(amdResources(compile(target))), registers(amdResources((await theirs).code))]);
  }
  reportTable(`registers-${target}`, {
    columns: ["Kernel", "tilec's VGPRs", "Triton's VGPRs"],
    rows,
    note: `${compilers}.`,
  });
}

const targets = process.argv.length > 2 ? process.argv.slice(2) : ["sm_80", "sm_90a", "sm_100a", "gfx942"];
for (const target of targets) await (target.startsWith("gfx") ? compareAmdRegisters(target) : compareSass(target));
triton.close();
