/** Runs a sample on `ref` and on a device, and shrinks one on which they differ. */
import { TilecError } from "tilec";
import { DTYPE_NAMES } from "../../core/dtypes.js";
import { TestDevice } from "../conformance/device.js";
import { generate } from "./generate.js";
import { describeSample, runSample, type Sample, type Statement } from "./sample.js";

export interface Outcome {
  /** `refused`: the kernel needs more than the target has. `invalid`: `ref` does not take it. */
  readonly kind: "agrees" | "refused" | "invalid" | "differs" | "throws";
  readonly detail?: string;
}

const REFERENCE = new TestDevice("ref");
const REFUSALS = ["shared-memory", "tensor-memory", "tile-too-large", "out-of-resources"];

export const sampleFor = (device: TestDevice, seed: number) =>
  generate(
    seed,
    DTYPE_NAMES.filter((dtype) => device.has(dtype)),
  );

export function compare(sample: Sample, device: TestDevice): Outcome {
  let expected, found;
  try {
    expected = runSample(sample, REFERENCE);
    found = runSample(sample, device);
  } catch (error) {
    const isRefusal = error instanceof TilecError && REFUSALS.includes(error.code);
    const detail = error instanceof TilecError && error.code !== "internal" ? error.message : (error as Error).stack;
    return { kind: !expected ? "invalid" : isRefusal ? "refused" : "throws", detail };
  }
  for (const [name, values] of expected) {
    const others = found.get(name)!;
    const wrong = [...values.keys()].filter((i) => values[i] !== others[i] && !Object.is(values[i], others[i]));
    const shown = wrong.slice(0, 4).map((i) => `${others[i]} for ${values[i]} at ${i}`);
    if (wrong.length > 0)
      return { kind: "differs", detail: `${wrong.length} of ${values.length} in ${name}: ${shown.join(", ")}` };
  }
  return { kind: "agrees" };
}

/** Drops or simplifies one statement at a time, last first, for as long as `stillFails` holds. */
function shrinkBlock(
  statements: readonly Statement[],
  stillFails: (block: readonly Statement[]) => boolean,
): readonly Statement[] {
  for (let i = statements.length - 1; i >= 0; i--) {
    const { text, blocks = [], simpler } = statements[i];
    const replacements = [[], ...(simpler ? [[{ text: simpler }]] : []), ...blocks];
    const smaller = replacements.map((items) => statements.toSpliced(i, 1, ...items)).find(stillFails);
    if (smaller) statements = smaller;
    else {
      blocks.forEach((_, j) => {
        const withBlock = (block: readonly Statement[]) =>
          statements.with(i, { text, blocks: statements[i].blocks!.with(j, block) });
        statements = withBlock(shrinkBlock(blocks[j], (block) => stillFails(withBlock(block))));
      });
    }
  }
  return statements;
}

export function shrink(sample: Sample, fails: (candidate: Sample) => boolean): Sample {
  for (let before = ""; before !== describeSample(sample);) {
    before = describeSample(sample);
    sample = {
      ...sample,
      statements: shrinkBlock(sample.statements, (statements) => fails({ ...sample, statements })),
    };
  }
  const plain = sample.tensors.map((plan) => ({ ...plan, order: [...plan.shape.keys()], margins: [0, 0] as const }));
  const changes: Partial<Sample>[] = [
    { blocks: 1 },
    { stages: 1 },
    { warps: 1 },
    { hasLongIndices: false },
    { tensors: plain },
  ];
  return changes.reduce<Sample>(
    (best, change) => (fails({ ...best, ...change }) ? { ...best, ...change } : best),
    sample,
  );
}

/** The smallest kernel found that fails in the same way, and how it fails. */
export function reportFailure(sample: Sample, device: TestDevice, { kind }: Outcome): string {
  const small = kind === "invalid" ? sample : shrink(sample, (candidate) => compare(candidate, device).kind === kind);
  return `${describeSample(small)}\n// ${device.name} ${kind}: ${compare(small, device).detail}`;
}
