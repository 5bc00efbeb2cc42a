/**
 * `multimem`, which works on an address that stands for memory on several devices. The simulator makes no such address,
 * so one that executes is a fault. A library that first asks whether it has one can still be loaded and run.
 */
import { fault } from "../checker/faults.js";
import { firstLane } from "../machine/lanes.js";
import type { Decoders } from "../translate/program.js";

export const MULTIMEM: Decoders = {
  multimem(opcode) {
    opcode.needs(90);
    opcode.oneOf("ld_reduce", "st", "red");
    opcode.ignore(/^(weak|relaxed|acquire|release|cta|cluster|gpu|sys|global)$/);
    opcode.ignore(/^(add|min|max|and|or|xor|acc::f(16|32)|v[248])$/);
    opcode.ignore(/^([bus](32|64)|f(32|64)|b?f16(x2)?|(e4m3|e5m2)(x[24])?)$/);
    return (operands) => {
      operands.next();
      operands.next();
      return (warp, mask) => {
        const message = "needs a multimem address, and a simulated device has none";
        throw fault(warp, "invalid-operation", message, { lane: firstLane(mask) });
      };
    };
  },
};
