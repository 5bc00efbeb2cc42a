/** Barriers in shared memory: PTX ISA 9.7.13.15. */
import type { Mbarriers } from "../../gpu/instructions.js";
import { scalar } from "../../thread/builder.js";
import { addressText } from "./assembly.js";

/** By default a wait acquires only what threads of its own block have released. */
export function nativeMbarriers(sm: number, scope: "" | ".acquire.cluster" = ""): Mbarriers {
  const test: Mbarriers["test"] = (b, barrier, parity) => {
    const ptx = `mbarrier.test_wait.parity${scope}.shared.b64 $0, ${addressText(1, barrier)}, $2;`;
    return b.native(ptx, [barrier.base, parity], [scalar("bool")])[0];
  };
  return {
    init(b, barrier, arrivals) {
      b.native(`mbarrier.init.shared.b64 ${addressText(0, barrier)}, $1;`, [barrier.base, arrivals]);
    },
    arrive: (b, barrier) => void b.native(`mbarrier.arrive.shared.b64 _, ${addressText(0, barrier)};`, [barrier.base]),
    test,
    wait(b, barrier, parity) {
      // Before sm_90 a thread cannot sleep on an mbarrier, and can only poll it.
      if (sm < 90) return void b.loop(b.true, [], () => [b.map("not", test(b, barrier, parity))]);
      const attempt = `mbarrier.try_wait.parity${scope}.shared::cta.b64 over, ${addressText(0, barrier)}, $1;`;
      b.native(`{ .reg .pred over; again: ${attempt} @!over bra again; }`, [barrier.base, parity]);
    },
  };
}
