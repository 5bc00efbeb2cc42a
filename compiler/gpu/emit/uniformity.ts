/** How registers differ between the lanes of a warp. */
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";

/** It keeps the search short. */
const MAX_DEPTH = 8;

export class Uniformity {
  private readonly scalars = new Set<Register>();
  private readonly coordinates = new Set<Register>();

  constructor(private readonly b: ThreadBuilder) {}

  /** Records a single element that a whole warp holds. */
  addScalar(register: Register): void {
    this.scalars.add(register);
  }

  /** Records the thread's part of a coordinate in a tile. */
  addCoordinate(register: Register): void {
    this.coordinates.add(register);
  }

  /** Whether all lanes are known to hold the same value. */
  isUniform(register: Register, depth = 0): boolean {
    if (register.constant !== undefined || this.scalars.has(register)) return true;
    const definition = depth < MAX_DEPTH ? this.b.definitionOf(register) : undefined;
    return definition?.kind === "map" && definition.args.every((arg) => this.isUniform(arg, depth + 1));
  }

  /** A coordinate is not negative, and is less than the extent of a tile. */
  isCoordinate(register: Register): boolean {
    return this.coordinates.has(register);
  }
}
