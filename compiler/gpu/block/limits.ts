/** Refuses a kernel that the target's assembler or driver would refuse, while there is still a place to point at. */
import { kernelError } from "../../diagnostics/index.js";
import { elementCount, type TileProgram } from "../../ir/tile.js";
import type { ThreadProgram } from "../../thread/ir.js";
import { parameterBytes, TENSOR_MAP } from "../../thread/parameters.js";
import type { GpuTarget } from "../target.js";

/** On the cards that have the largest. */
const MAX_CLUSTER_BLOCKS = 16;

export const extent3 = ([x = 1, y = 1, z = 1]: readonly number[]): [number, number, number] => [x, y, z];

export function checkCluster({ options: { cluster = [] }, span }: TileProgram, target: GpuTarget): void {
  const blocks = elementCount(cluster);
  if (blocks > 1 && !target.clusters) {
    throw kernelError("unsupported-on-target", `${target.name} has no clusters of blocks`, span, {
      hint: "clusters need sm_90 or later",
    });
  }
  if (blocks > MAX_CLUSTER_BLOCKS) {
    throw kernelError("bad-cluster", `a cluster of ${blocks} blocks is too large`, span, {
      hint: `a cluster has at most ${MAX_CLUSTER_BLOCKS} blocks, and on some cards 8`,
    });
  }
}

export function checkParameters(program: ThreadProgram, { name, maxParameterBytes = Infinity }: GpuTarget): void {
  const bytes = parameterBytes(program);
  if (bytes <= maxParameterBytes) return;
  const maps = program.params.filter(({ parameter }) => parameter.kind === "tensorMap").length;
  const message = `the kernel's parameters take ${bytes} bytes, and ${name} has room for ${maxParameterBytes}`;
  throw kernelError("out-of-resources", message, program.span, {
    notes: [
      "a tensor passes its address, and each size and stride that the kernel uses",
      ...(maps > 0 ? [`TMA adds ${maps} tensor maps, of ${TENSOR_MAP.size} bytes each`] : []),
    ],
    hint: "pass fewer tensors to each launch, or stack them in one",
  });
}
