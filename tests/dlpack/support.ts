import { existsSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../core/package.js";
import { runTool } from "../../core/tools.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

/** The environment with PyTorch, NumPy and DLPack's header. */
export const PYTORCH = join(packageRoot(), ".tools", "pytorch");

export const hasPeer = () =>
  hasTools("clang") && available("dlpack.h", existsSync(join(PYTORCH, "include/dlpack/dlpack.h")));

export function compileWithHeader(source: string, flags: string[]): void {
  runTool("clang", ["-std=c11", "-Wall", "-Werror", "-idirafter", join(PYTORCH, "include"), ...flags, source]);
}

/** It stays loaded until the process ends, as a real producer must for its deleters. */
export function buildPeer(): string {
  const path = join(scratchFolder(), "peer.so");
  compileWithHeader(join(packageRoot(), "tests/dlpack/peer.c"), ["-shared", "-fPIC", "-Wl,-z,nodelete", "-o", path]);
  return path;
}
