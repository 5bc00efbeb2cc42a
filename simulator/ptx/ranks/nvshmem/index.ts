/** NVSHMEM's device functions, for a module that only declares them. They follow the headers of NVSHMEM 3.5. */
import type { Routine, Variable } from "../../syntax/tree.js";
import { invalid } from "../../translate/operands.js";
import type { Form } from "../../translate/program.js";
import { measure } from "../../translate/storage.js";
import { addAtomics } from "./atomics.js";
import { Call, type Catalogue } from "./call.js";
import { addCollectives } from "./collectives.js";
import { addOrdering } from "./ordering.js";
import { addQueries } from "./queries.js";
import { addTransfers } from "./transfers.js";

const catalogue: Catalogue = new Map();

export function nvshmemCatalogue(): Catalogue {
  if (catalogue.size > 0) return catalogue;
  for (const add of [addQueries, addOrdering, addTransfers, addAtomics, addCollectives]) add(catalogue);
  return catalogue;
}

/** A small integer is passed as 32 bits, but `half` is a structure, and keeps its size. */
const areAlike = (declared: readonly Variable[], sizes: readonly number[]): boolean =>
  declared.length === sizes.length &&
  declared.every((variable, i) => [sizes[i], Math.max(sizes[i], 4)].includes(measure(variable).bytes));

/** The operations of a call, if there is such a function. Each takes the addresses of the parameters and the result. */
export function nvshmemCall({ name, parameters, results }: Routine): Form[] | undefined {
  const definition = nvshmemCatalogue().get(name)?.();
  if (definition === undefined) return undefined;
  const resultSizes = definition.result ? [definition.result.bytes] : [];
  if (!areAlike(parameters, definition.parameters) || !areAlike(results, resultSizes)) {
    const result = definition.result ? `a result of ${definition.result.bytes} bytes` : "no result";
    throw invalid(`NVSHMEM's ${name} has parameters of (${definition.parameters.join(", ")}) bytes, and ${result}`);
  }
  const resultBytes = results.length > 0 ? measure(results[0]).bytes : 0;
  return definition.stages.map((stage) => (operands) => {
    const places = Array.from({ length: operands.remaining }, () => operands.address("param"));
    const site = { name, definition, places, resultBytes };
    if (stage.converges) operands.aligned();
    if (definition.granule !== undefined) operands.stores("global", definition.granule);
    return (warp, mask) => stage.run(new Call(warp, site), mask);
  });
}
