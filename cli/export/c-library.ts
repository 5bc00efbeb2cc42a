/** Builds the shared library, with the system's C compiler: the files of `native/`, the tables, and the CPU's code. */
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Architecture } from "../../compiler/targets/cpu/levels.js";
import { TilecError } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import { findTool, runTool, toolVariable } from "../../core/tools.js";
import type { BundleFiles } from "../../runtime/bundle/write.js";
import { supportObject } from "../../runtime/devices/cpu/support.js";
import { constantsHeader } from "./c-constants.js";
import { definitionsText, PUBLIC_HEADER, type PublicFunction } from "./c-interface.js";
import { isExported, tablesSource } from "./c-tables.js";
import type { ExportedKernel } from "./interface.js";

/** `TILEC_CC` is the path of the first. If it is set, no other is tried. */
export function findCompiler(): string {
  const names = process.env[toolVariable("cc")] ? ["cc"] : ["cc", "gcc", "clang"];
  const found = names.find((name) => findTool(name) !== undefined);
  if (found) return found;
  throw new TilecError("tool-missing", "--python needs a C compiler to build the package's library, and found none", {
    hint: "install gcc or clang, or set TILEC_CC to its path; the package itself will need none",
  });
}

/** Two kernels with the same code have the same entry point, which may be linked only once. */
function cpuObjects(kernels: readonly ExportedKernel[], files: BundleFiles): (string | Uint8Array)[] {
  const codes = kernels.flatMap(({ variants }) => variants.flatMap(({ code }) => code));
  const byEntry = new Map(codes.filter((code) => isExported(code) && code.isBinary).map((code) => [code.entry, code]));
  return [...byEntry.values()].flatMap(({ file }) => files.get(file) ?? []);
}

export interface LibraryRequest {
  /** Such as `libnorms.so`. */
  readonly fileName: string;
  readonly header: string;
  readonly functions: readonly PublicFunction[];
  readonly kernels: readonly ExportedKernel[];
  readonly files: BundleFiles;
}

export function buildLibrary({ fileName, header, functions, kernels, files }: LibraryRequest): Uint8Array {
  const native = packageFile("cli", "export", "native");
  const objects = [supportObject(process.arch as Architecture), ...cpuObjects(kernels, files)];
  const generated = new Map<string, string | Uint8Array>([
    [PUBLIC_HEADER, header],
    ["constants.h", constantsHeader(kernels.length)],
    ["exports.map", `{ global: ${functions.map(({ name }) => `${name};`).join(" ")} local: *; };\n`],
    ["public.c", definitionsText(functions)],
    ["tables.c", tablesSource(kernels, files)],
    ...objects.map((object, i) => [`code${i}.o`, object] as const),
  ]);
  const folder = mkdtempSync(join(tmpdir(), "tilec-export-"));
  try {
    for (const [name, content] of generated) writeFileSync(join(folder, name), content);
    const inputs = [native, folder].flatMap((each) =>
      readdirSync(each)
        .sort()
        .flatMap((name) => (/\.[co]$/.test(name) ? join(each, name) : [])),
    );
    runTool(findCompiler(), [
      ...["-std=gnu11", "-O2", "-fPIC", "-D_GNU_SOURCE", "-DTILEC_OWN_DLPACK", "-iquote", native, "-iquote", folder],
      ...["-shared", "-o", join(folder, fileName), ...inputs, "-pthread", "-ldl", "-lm"],
      ...["-Xlinker", `--version-script=${join(folder, "exports.map")}`, `-Wl,-soname,${fileName}`],
      // The pool's threads may outlive a `dlclose`, so their code must stay.
      "-Wl,--no-undefined,-z,nodelete,-z,noexecstack",
    ]);
    return readFileSync(join(folder, fileName));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
