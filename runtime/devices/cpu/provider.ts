import { llvmVersion, seemsToHaveLlvm } from "../../../compiler/llvm/index.js";
import { TilecError } from "../../../core/errors.js";
import type { DeviceProvider } from "../device.js";
import { CpuDevice } from "./device.js";

/** Throws what is missing, if anything is. */
function checkHost(): void {
  if (process.platform === "win32" || (process.arch !== "x64" && process.arch !== "arm64")) {
    throw new TilecError("device-unavailable", `the cpu device does not run on ${process.platform}-${process.arch}`, {
      hint: 'it needs POSIX threads on x64 or arm64, as in WSL; the "ref" device runs everywhere',
    });
  }
  if (process.platform !== "linux") llvmVersion();
}

let hasPortableCode = false;
let loadInstalledBundles: (() => void) | undefined;

/** Says that the program has a bundle which `cpu` runs with no LLVM. */
export function notePortableCode(): void {
  hasPortableCode = true;
}

/** `load` opens the bundles that the program has and does not import. It is called only if there is no LLVM. */
export function findBundlesWith(load: () => void): void {
  loadInstalledBundles = load;
}

function hasNativeCode(): boolean {
  if (hasPortableCode || seemsToHaveLlvm()) return true;
  loadInstalledBundles?.();
  return hasPortableCode;
}

/** With no LLVM, `cpu` opens by name. It is listed, and so can be the default, only once it has native code to run. */
export const cpuProvider: DeviceProvider = {
  name: "cpu",
  defaultAs: "cpu",
  list() {
    checkHost();
    if (!hasNativeCode()) llvmVersion();
    return ["cpu"];
  },
  open(name) {
    if (name !== "cpu") return undefined;
    checkHost();
    return new CpuDevice();
  },
};
