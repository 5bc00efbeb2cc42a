/**
 * `tilec compile --python`: the files that make a bundle's folder a Python package too.
 *
 *     __init__.py   an object for each kernel                         python-text.ts
 *     _tilec/       DLPack, streams and PyTorch's operators           python/
 *     NAME.h        a C function for each kernel, over DLTensor       c-interface.ts
 *     libNAME.so    the kernels' code, and all checks of a launch     c-library.ts, native/
 */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { hostLevels } from "../../compiler/targets/cpu/levels.js";
import { TilecError } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import { GENERATED_MARK } from "../../runtime/bundle/module-text.js";
import { refuseToOverwrite, type BuiltBundle, type BundleFiles } from "../../runtime/bundle/write.js";
import { digest } from "../../runtime/cache/store.js";
import { capabilityOf } from "../../runtime/devices/cuda/properties.js";
import { headerText, publicFunctions } from "./c-interface.js";
import { buildLibrary, findCompiler } from "./c-library.js";
import { isExported } from "./c-tables.js";
import { describeKernels, type ExportedKernel, type KernelSource } from "./interface.js";
import { packageName } from "./names.js";
import { initText, PYTHON_MARK, SUPPORT_FOLDER } from "./python-text.js";

/** The driver compiles PTX for sm_80 for any later card too. */
export const DEFAULT_EXPORT_TARGETS: readonly string[] = ["cpu", "sm_80"];

/** Refuses at once what would otherwise fail after all kernels have been compiled. */
export function checkExport(folder: string, targets: readonly string[]): void {
  if (hostLevels().length === 0) {
    const message = `--python builds a library for Linux on x64 or arm64, and this is ${process.platform}-${process.arch}`;
    throw new TilecError("unsupported-on-target", message, { hint: "compile in a container, or in WSL" });
  }
  if (!targets.some((target) => target === "cpu" || capabilityOf(target))) {
    const message = `a Python package runs code for cpu and NVIDIA, and none for ${targets.join(", ")}`;
    throw new TilecError("unsupported-on-target", message, { hint: "add a target, as in --target cpu,sm_90a" });
  }
  const name = packageName(folder);
  refuseToOverwrite(join(folder, "__init__.py"), PYTHON_MARK);
  refuseToOverwrite(join(folder, `${name}.h`), GENERATED_MARK);
  findCompiler();
}

/** The library could not tell whether a processor is of the one model that such code is for. */
function refuseCodeOfNoLevel({ name, variants }: ExportedKernel): void {
  const cpuCode = variants[0].code.filter(({ target }) => target === "cpu");
  if (cpuCode.length === 0 || cpuCode.some(isExported)) return;
  const levels = hostLevels().map((level) => level.name);
  throw new TilecError(
    "unsupported-on-target",
    `${name} has no code for a level of ${process.arch}, as --python needs`,
    {
      hint: `give --cpu-level one of ${levels.join(", ")}`,
    },
  );
}

function supportFiles(): [string, Uint8Array][] {
  const folder = packageFile("cli", "export", "python");
  const names = readdirSync(folder).filter((name) => name.endsWith(".py"));
  return names.map((name) => [join(SUPPORT_FOLDER, name), readFileSync(join(folder, name))]);
}

export function exportFiles(
  folder: string,
  { manifest, files }: BuiltBundle,
  jobs: readonly KernelSource[],
): BundleFiles {
  const name = packageName(folder);
  const kernels = describeKernels(manifest, jobs);
  kernels.forEach(refuseCodeOfNoLevel);
  const identity = digest(`${manifest.tilec} ${manifest.digest}`);
  const functions = publicFunctions(name, kernels, identity);
  const header = headerText(name, functions);
  const fileName = `lib${name}.so`;
  return new Map<string, string | Uint8Array>([
    [fileName, buildLibrary({ fileName, header, functions, kernels, files })],
    [`${name}.h`, header],
    ...supportFiles(),
    ["py.typed", ""],
    ["__init__.py", initText(name, kernels, identity)],
  ]);
}
