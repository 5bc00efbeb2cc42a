/** Builds the stand-in for NVSHMEM's host library, on a stand-in libcuda. */
import { existsSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { requireNvshmem } from "../../../core/nvshmem.js";
import { packageRoot } from "../../../core/package.js";
import { runTool } from "../../../core/tools.js";
import { scratchFolder } from "../../support/scratch.js";
import { available, findIncludeFolder, hasNvshmem } from "../../support/tools.js";
import { hasCudaStandIn } from "./cuda.js";

const includeFolder = (): string => join(dirname(dirname(requireNvshmem("host"))), "include");

export const hasNvshmemStandIn = (): boolean =>
  hasCudaStandIn() && hasNvshmem() && available("nvshmem_host.h", existsSync(join(includeFolder(), "nvshmem_host.h")));

/** Gives the environment in which tilec takes the two stand-ins, with the real bitcode, for the real things. */
export function buildNvshmemStandIn(libcuda: string) {
  const folder = scratchFolder();
  const source = join(packageRoot(), "tests/runtime/stand-in/libnvshmem.cpp");
  const cuda = findIncludeFolder("cuda_runtime.h")!;
  const includes = [includeFolder(), cuda, join(cuda, "cccl")].flatMap((each) => ["-isystem", each]);
  const options = ["--driver-mode=g++", "-std=c++17", "-shared", "-fPIC", "-fwrapv", "-Wall", "-Werror"];
  const linking = ["-Wl,-Bsymbolic,--no-undefined", libcuda, "-ldl", "-o", join(folder, "libnvshmem_host.so.3")];
  runTool("clang", [...options, ...includes, source, ...linking]);
  symlinkSync(requireNvshmem("device"), join(folder, "libnvshmem_device.bc"));
  return { TILEC_LIBCUDA: libcuda, TILEC_NVSHMEM: folder, STAND_IN_FOLDER: folder };
}
