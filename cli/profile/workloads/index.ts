/** What `tilec profile` can run. */
import { TilecError } from "../../../core/errors.js";
import { workloadName, type Workload } from "../workload.js";
import { ATTENTION } from "./attention.js";
import { DECODING } from "./decoding.js";
import { EXPERTS } from "./experts.js";
import { PRODUCTS } from "./products.js";
import { QUANTISED } from "./quantised.js";
import { ROWS } from "./rows.js";
import { TRAINING } from "./training.js";
import { VISION } from "./vision.js";

export const WORKLOADS: readonly Workload[] = [
  PRODUCTS,
  QUANTISED,
  ATTENTION,
  TRAINING,
  DECODING,
  ROWS,
  EXPERTS,
  VISION,
].flat();

export function workloadNamed(name: string): Workload {
  const found = WORKLOADS.find((each) => workloadName(each) === name);
  if (found) return found;
  throw new TilecError("bad-argument", `there is no operator "${name}" to profile`, {
    hint: `there are ${WORKLOADS.map(workloadName).join(", ")}`,
  });
}
