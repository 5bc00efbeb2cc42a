/** The structures that `fromDLPack` has taken over, and whose deleters it has yet to call. */
import { isMainThread } from "node:worker_threads";
import { once } from "../checks.js";
import type { Device } from "../devices/device.js";
import { pollPending } from "../pending.js";
import type { Storage } from "../tensor/storage.js";
import { cLibrary } from "./c-library.js";
import { isOnLoan } from "./loans.js";

const open = new Map<bigint, Receipt>();

/** Where an import's memory is. */
interface Use {
  readonly storage: WeakRef<Storage>;
  readonly device: Device;
  readonly start: number;
  readonly end: number;
}

/** The process outlives a worker, so the producers would keep the memory for good. */
function giveAllBack(): void {
  const uses = [...open.values()].flatMap(({ use }) => use ?? []);
  for (const { storage } of uses) storage.deref()?.dispose();
  for (const device of new Set(uses.map(({ device }) => device))) {
    try {
      device.synchronize();
    } catch {
      // A failed device runs nothing more.
    }
  }
  pollPending();
  // What is left waits for the collector, or belongs to a typed array, which a later listener could still read.
  if (process.listeners("exit").at(-1) !== giveAllBack) return;
  for (const { use, giveBack } of [...open.values()]) if (use && !isOnLoan(use.start, use.end)) giveBack();
}

const giveBackAtExit = once(() => {
  if (isMainThread) return;
  process.on("exit", giveAllBack);
  // The program's own listeners may use its tensors, so they come first.
  process.on("beforeExit", () => process.off("exit", giveAllBack).on("exit", giveAllBack));
});

export class Receipt {
  use: Use | undefined = undefined;

  /** A structure with no deleter is never freed, so its producer may hand it out any number of times. */
  constructor(
    private readonly handle: bigint,
    private deleter: bigint,
  ) {
    if (deleter !== 0n) open.set(handle, this);
    giveBackAtExit();
  }

  static isOpen(handle: bigint): boolean {
    return open.has(handle);
  }

  /** Lets a worker dispose of the storage when it ends. */
  usedBy(storage: Storage): void {
    if (isMainThread) return;
    const { device, address, byteLength } = storage;
    this.use = { storage: new WeakRef(storage), device, start: address, end: address + byteLength };
  }

  /** Calls the deleter, the first time. */
  readonly giveBack = (): void => {
    const { deleter, handle } = this;
    if (deleter === 0n) return;
    this.deleter = 0n;
    open.delete(handle);
    cLibrary().callDeleter(deleter, handle);
  };
}
