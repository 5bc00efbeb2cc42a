/** Finds the kernels among a module's exports. */
import { basename, extname } from "node:path";
import { definitionOf, isKernel, type Kernel } from "../../compiler/api/kernel.js";
import { TilecError } from "../../core/errors.js";

export interface ExportedKernel {
  /** Its `name` option, or else the name that it is exported under. */
  readonly name: string;
  /** The properties that lead to it from the module, such as `["Norms", "rmsnorm"]`. */
  readonly exportPath: readonly string[];
  readonly kernel: Kernel;
}

/** A class's static members, or a plain object's. Getters are not run. */
function membersOf(value: unknown): [string, unknown][] {
  const isPlain = typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  if (typeof value !== "function" && !isPlain) return [];
  return Object.entries(Object.getOwnPropertyDescriptors(value)).map(([key, member]) => [key, member.value]);
}

export function exportedKernels(file: string, exports: Record<string, unknown>): ExportedKernel[] {
  const paths = new Map<Kernel, string[]>();
  // A kernel that is exported twice goes by its proper name.
  const entries = Object.entries(exports).sort(([a], [b]) => Number(a === "default") - Number(b === "default"));
  for (const [key, value] of entries) {
    if (isKernel(value) && !paths.has(value)) paths.set(value, [key]);
  }
  for (const [key, value] of entries) {
    for (const [member, inner] of membersOf(value)) {
      if (isKernel(inner) && !paths.has(inner)) paths.set(inner, [key, member]);
    }
  }
  return Array.from(paths, ([kernel, exportPath]) => {
    const { fn, options } = definitionOf(kernel);
    const last = exportPath[exportPath.length - 1];
    const name = options.name ?? (last === "default" ? fn.name || basename(file, extname(file)) : last);
    return { name, exportPath, kernel };
  });
}

export const qualifiedName = ({ name, exportPath }: ExportedKernel): string =>
  exportPath.length > 1 ? exportPath.join(".") : name;

/** All of them, or the one that `--kernel` names. */
export function selectKernels(file: string, found: readonly ExportedKernel[], wanted?: string): ExportedKernel[] {
  if (found.length === 0) {
    throw new TilecError("no-kernels", `${file} exports no kernel`, {
      hint: "write `export const name = kernel(...)`, or export a class with a static method marked @kernel",
    });
  }
  if (wanted === undefined) return [...found];
  const exact = found.filter(({ exportPath }) => exportPath.join(".") === wanted);
  const matches = exact.length > 0 ? exact : found.filter(({ name }) => name === wanted);
  if (matches.length === 1) return matches;
  const problem = matches.length === 0 ? "no kernel" : "more than one kernel";
  throw new TilecError("unknown-kernel", `${file} exports ${problem} named "${wanted}"`, {
    hint: `its kernels are ${found.map(qualifiedName).join(", ")}`,
  });
}
