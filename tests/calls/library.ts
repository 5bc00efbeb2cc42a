/** Builds C into bitcode for each kind of target. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { scratchFolder } from "../support/scratch.js";
import { toolPath } from "../support/tools.js";

const FLAGS = {
  nvidia: ["--target=nvptx64-nvidia-cuda", "-march=sm_75"],
  amd: ["--target=amdgcn-amd-amdhsa", "-nogpulib"],
  host: ["-fPIC"],
};

export type Platform = keyof typeof FLAGS;

/** Gives the path of one file for each platform. */
export function buildBitcode(source: string, ...platforms: Platform[]): string[] {
  const folder = scratchFolder({ "library.c": source });
  return platforms.map((platform) => {
    const path = join(folder, `${platform}.bc`);
    const files = [join(folder, "library.c"), "-o", path];
    execFileSync(toolPath("clang"), [...FLAGS[platform], "-O2", "-c", "-emit-llvm", ...files]);
    return path;
  });
}
