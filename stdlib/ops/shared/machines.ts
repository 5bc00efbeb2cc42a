/** What the operators' tiles need to know about a device. */
import {
  ARCHITECTURES,
  hasTensorMemory,
  hasWarpgroupMma,
  type Architecture,
} from "../../../compiler/targets/nvidia/architectures.js";
import type { Machine } from "../../registry/context.js";

export const isGpu = ({ deviceType }: Machine): boolean =>
  deviceType === "cuda" || deviceType === "hip" || deviceType === "metal";

/** The threads of a warp. AMD's data-centre cards, whose targets are `gfx9...`, have 64. */
export const lanesOf = ({ target }: Machine): number => (target.startsWith("gfx9") ? 64 : 32);

export const nvidiaOf = ({ target }: Machine): Architecture | undefined =>
  ARCHITECTURES.find(({ name }) => name === target);

/** Whether it has `wgmma` or `tcgen05`, the largest matrix instructions. */
export function hasWarpgroups(machine: Machine): boolean {
  const nvidia = nvidiaOf(machine);
  return nvidia !== undefined && (hasWarpgroupMma(nvidia) || hasTensorMemory(nvidia));
}
