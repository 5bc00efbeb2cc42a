/** The functions that a module may declare and the simulator supplies: `vprintf`, `__assertfail` and NVSHMEM's. */
import { TilecError } from "../../../core/errors.js";
import { accessBy, PLAIN } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import { firstLane, lanesOf } from "../machine/lanes.js";
import type { Warp } from "../machine/warp.js";
import { addressIn, readGeneric, resolve, STAGE, transferUncounted } from "../memory/transfer.js";
import { windowOf } from "../memory/windows.js";
import { formatLikeC, type ArgumentReader } from "../numerics/printf.js";
import { nvshmemCall } from "../ranks/nvshmem/index.js";
import type { Routine } from "../syntax/tree.js";
import type { Address } from "../translate/operands.js";
import type { Form } from "../translate/program.js";
import { alignUp } from "../translate/storage.js";
import { factsOf } from "./notes.js";

/** One thread's view of memory during a call. */
class Caller {
  constructor(
    private readonly warp: Warp,
    private readonly lane: number,
  ) {}

  read(address: number, bytes: number): DataView {
    return readGeneric(accessBy(this.warp, "read", PLAIN), this.lane, address, bytes, bytes);
  }

  parameter(address: Address, bytes: 4 | 8): number {
    const view = this.read(windowOf("local") + addressIn(this.warp, address, this.lane), bytes);
    return bytes === 4 ? view.getInt32(0, true) : Number(view.getBigUint64(0, true));
  }

  string(address: number): string {
    const bytes: number[] = [];
    for (let byte; (byte = this.read(address + bytes.length, 1).getUint8(0)) !== 0;) bytes.push(byte);
    return Buffer.from(bytes).toString();
  }

  /** Arguments follow one another, each aligned to its size. */
  argumentsAt(start: number): ArgumentReader {
    let next = start;
    const take = (bytes: number): DataView => {
      next = alignUp(next, bytes) + bytes;
      return this.read(next - bytes, bytes);
    };
    return { take, string: (address) => this.string(address) };
  }
}

const print: Form = (operands) => {
  const format = operands.address("param");
  const values = operands.address("param");
  const result = operands.remaining > 0 ? operands.address("param") : undefined;
  return (warp, mask) => {
    const { print = (text: string): unknown => process.stdout.write(text) } = warp.launch.options;
    for (const lane of lanesOf(mask)) {
      const caller = new Caller(warp, lane);
      print(formatLikeC(caller.string(caller.parameter(format, 8)), caller.argumentsAt(caller.parameter(values, 8))));
    }
    if (result === undefined) return;
    resolve(warp, result);
    STAGE.fill(0);
    transferUncounted(accessBy(warp, "write", PLAIN), mask, "param", 4);
  };
};

const assertionFailure: Form = (operands) => {
  const [message, file, line, name] = Array.from({ length: 5 }, () => operands.address("param"));
  return (warp, mask) => {
    const lane = firstLane(mask);
    const caller = new Caller(warp, lane);
    const stringAt = (address: Address): string => caller.string(caller.parameter(address, 8));
    const number = caller.parameter(line, 4);
    const { explainAssertion } = warp.launch.options;
    throw (
      explainAssertion?.({ line: number, functionName: stringAt(name), facts: factsOf(warp, lane) }) ??
      fault(warp, "assertion-failed", `fails "${stringAt(message)}" (${stringAt(file)}:${number})`, { lane })
    );
  };
};

/** The operations of a call. The operands of each are the addresses of the call's parameters, and then of its result. */
export function systemCall(routine: Routine): readonly Form[] {
  const { name } = routine;
  if (name === "vprintf") return [print];
  if (name === "__assertfail") return [assertionFailure];
  const forms = nvshmemCall(routine);
  if (forms !== undefined) return forms;
  throw new TilecError("unsupported-ptx", `${name} is declared but not defined, and the simulator does not supply it`);
}
