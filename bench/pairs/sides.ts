/** The two sides of a pair behind one interface, so that both are tried, modelled and checked by the same code. */
import { launchTriton, type TritonCompiler } from "../triton/launch.js";
import { describeTuning, describeVariant, launchTilec, tritonCall, tritonVariants } from "./pair.js";
import type { Pair, Problem, Variant } from "./pair.js";

export interface Side {
  readonly name: "tilec" | "Triton";
  /** Triton's PTX is known to have hazards that do no harm, so only its numbers must be right. Ours may have none. */
  readonly mayHaveHazards: boolean;
  variants(pair: Pair, target: string): Variant[];
  describe(variant: Variant): string;
  /** Gives a function that launches the variant. Either step throws if it does not compile, or does not fit. */
  prepare(problem: Problem, variant: Variant, target: string): Promise<() => void>;
}

export const TILEC_SIDE: Side = {
  name: "tilec",
  mayHaveHazards: false,
  variants({ tunings }, target) {
    // Code with roles cannot be counted.
    const withoutRoles = target === "sm_80" ? [] : [{ ...tunings[0], specialize: false }];
    return [...tunings, ...withoutRoles].map((tuning) => ({ form: [], tuning }));
  },
  describe: ({ tuning }) => describeTuning(tuning),
  prepare: (problem, { tuning }) => Promise.resolve(() => launchTilec(problem, tuning)),
};

export function tritonSide(compiler: TritonCompiler): Side {
  return {
    name: "Triton",
    mayHaveHazards: true,
    variants: tritonVariants,
    describe: describeVariant,
    async prepare(problem, variant, target) {
      const call = tritonCall(problem, variant);
      const build = await compiler.build(call, target);
      return () => launchTriton(build, call);
    },
  };
}
