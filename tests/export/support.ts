import { copyFileSync, existsSync, mkdirSync, renameSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { TilecError } from "tilec";
import { exportFiles } from "../../cli/export/index.js";
import { isFloat } from "../../core/dtypes.js";
import { loadKoffi } from "../../core/ffi.js";
import { packageRoot } from "../../core/package.js";
import { slotTypes } from "../../compiler/argument-paths.js";
import { levelsOf } from "../../compiler/targets/cpu/levels.js";
import { loadBundle } from "../../runtime/bundle/load.js";
import { writeBundle } from "../../runtime/bundle/write.js";
import { toDLPack } from "../../runtime/dlpack/index.js";
import { deleterOf, VERSIONED } from "../../runtime/dlpack/structures.js";
import { slotsOf } from "../../runtime/launch/arguments.js";
import { withLlvm } from "../runtime/support.js";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

export const canExport = () => process.platform === "linux" && withLlvm() && hasTools("cc");

export const PYTORCH = join(packageRoot(), ".tools", "pytorch");
export const PYTHON = join(PYTORCH, "bin", "python");

export const hasPytorch = () => available("PyTorch", existsSync(PYTHON));

/** The folder that holds the package, which the command line compiles once for the whole run. */
export async function compiledPackage(name: string, file: string, flags: string[]) {
  const parent = join(process.env.TILEC_TEST_SCRATCH ?? tmpdir(), "python-packages");
  if (existsSync(join(parent, name))) return parent;
  const draft = join(scratchFolder(), name);
  await succeeds(tilec(["compile", file, "--python", "-o", draft, ...flags]));
  mkdirSync(parent, { recursive: true });
  try {
    renameSync(draft, join(parent, name));
  } catch {
    // Another worker was quicker.
  }
  return parent;
}

export const samplePackage = () => compiledPackage("sample", "tests/export/kernels.ts", ["--dtype", "f32,f64"]);

/** Exports kernels under any signatures, which the command line could not do. */
export function exportKernels(kernels, targets: string[]) {
  const folder = join(scratchFolder(), "exported");
  const sources = kernels.map(({ name }) => ({ name, parameters: [] }));
  const cpuLevels = [levelsOf(process.arch)[0].name];
  const code = [];
  writeBundle(folder, { kernels, targets, cpuLevels }, (bundle) => {
    code.push(...Object.values(bundle.manifest.kernels).flatMap(([variant]) => variant.code));
    return exportFiles(folder, bundle, sources);
  });
  return { path: join(folder, "libexported.so"), bundle: loadBundle(folder), kernels, code };
}

/** A private copy of an exported library, which so has opened no driver yet. It takes tilec's own tensors. */
export class NativeLibrary {
  private readonly library;

  constructor(private readonly exported: ReturnType<typeof exportKernels>) {
    const copy = join(scratchFolder(), basename(exported.path));
    copyFileSync(exported.path, copy);
    this.library = loadKoffi().load(copy);
  }

  /** `edit` may change each `DLTensor` before the launch. */
  launch(
    name: string,
    grid: readonly number[],
    args: unknown[],
    { stream = 0n, edit = (_tensor: DataView) => {} } = {},
  ) {
    const koffi = loadKoffi();
    const types = slotTypes(this.exported.kernels.find((each) => each.name === name).signature);
    const values = new DataView(new ArrayBuffer(8 * types.length + 8));
    const handles = [];
    let count = 0;
    for (const [slot, value] of slotsOf(args).entries() as Iterable<[number, any]>) {
      const type = types[slot];
      if (type.kind === "absent") continue;
      if (type.kind === "tensor") {
        handles.push(toDLPack(value, { stream: -1n }));
        const address = handles.at(-1) + BigInt(VERSIONED.dl_tensor);
        edit(new DataView(koffi.view(address, 48)));
        values.setBigUint64(8 * count++, address, true);
      } else if (type.kind === "weakFloat" || (type.kind === "scalar" && isFloat(type.dtype))) {
        values.setFloat64(8 * count++, value, true);
      } else {
        values.setBigUint64(8 * count++, BigInt.asUintN(64, BigInt(value)), true);
      }
    }
    const launch = this.library.func("int exported_launch(const char *, void *, int, void *, uint64_t)");
    const sizes = BigInt64Array.from([0, 1, 2], (axis) => BigInt(grid[axis] ?? 1));
    const status = launch(name, new Uint8Array(values.buffer), count, sizes, stream);
    for (const handle of handles) koffi.call(deleterOf(handle, VERSIONED), koffi.proto("void", ["uint64_t"]), handle);
    if (status === 0) return;
    const [code, message] = ["code", "message"].map((part) =>
      this.library.func(`const char *exported_error_${part}()`)(),
    );
    throw new TilecError(code, message);
  }
}
