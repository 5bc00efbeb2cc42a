/**
 * A test that needs something from outside is skipped where that is missing, and fails when `CI` is set:
 *
 *     describe.runIf(hasTools("ptxas", "nvdisasm"))("...", () => { ... toolPath("ptxas") ... });
 */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { findNvshmem } from "../../core/nvshmem.js";
import { findTool, requireTool, toolFolders } from "../../core/tools.js";

/** Whether to run a test that needs `what`. In CI nothing may be missing, so it throws instead of saying no. */
export function available(what: string, found: boolean): boolean {
  if (!found && process.env.CI) throw new Error(`${what} is missing, and CI skips nothing; .ci/run should install it`);
  return found;
}

export function hasTools(...names: string[]): boolean {
  return names.every((name) => available(name, findTool(name) !== undefined));
}

export function hasNvshmem(): boolean {
  return available("NVSHMEM", findNvshmem("device") !== undefined && findNvshmem("host") !== undefined);
}

export const toolPath = requireTool;

/** The include folder that holds a vendor's header, such as `cuda.h` or `hip/hip_runtime_api.h`. */
export function findIncludeFolder(header: string): string | undefined {
  const prefixes = [findTool("nvcc") ?? [], ...toolFolders().map((folder) => join(folder, "tool"))]
    .flat()
    .map((tool) => dirname(dirname(tool)));
  return prefixes
    .flatMap((prefix) => ["include", "targets/x86_64-linux/include"].map((folder) => join(prefix, folder)))
    .find((folder) => existsSync(join(folder, header)));
}

export function hasHeader(header: string): boolean {
  return available(header, findIncludeFolder(header) !== undefined);
}
