/** The structures that `fromDLPack` has taken over, and whose deleters it has yet to call. */
import { isMainThread } from "node:worker_threads";
import { once } from "../checks.js";
import type { Device } from "../devices/device.js";
import { pollPending } from "../pending.js";
import type { Storage } from "../tensor/storage.js";
import { cLibrary } from "./c-library.js";

const open = new Map<bigint, Receipt>();

/** The process outlives a worker, so the producers would keep the memory for good. */
const giveBackAtExit = once(() => {
  if (isMainThread) return;
  process.on("exit", () => {
    const devices = new Set<Device>();
    for (const receipt of [...open.values()]) {
      if (receipt.device) devices.add(receipt.device);
      receipt.storage?.deref()?.dispose();
    }
    for (const device of devices) device.synchronize();
    pollPending();
  });
});

export class Receipt {
  storage: WeakRef<Storage> | undefined = undefined;
  device: Device | undefined = undefined;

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
    this.storage = new WeakRef(storage);
    this.device = storage.device;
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
