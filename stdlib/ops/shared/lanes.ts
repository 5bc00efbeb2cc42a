/** What the tiles of row operators need to know about a device. */
import type { Machine } from "../../registry/context.js";

export const isGpu = ({ deviceType }: Machine): boolean =>
  deviceType === "cuda" || deviceType === "hip" || deviceType === "metal";

/** The threads of a warp. AMD's data-centre cards, whose targets are `gfx9...`, have 64. */
export const lanesOf = ({ target }: Machine): number => (target.startsWith("gfx9") ? 64 : 32);
