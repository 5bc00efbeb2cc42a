/** Which driver a module needs. A driver's version is that of CUDA, as `cuDriverGetVersion` gives it: 12040 is 12.4. */
import { TilecError } from "../../../core/errors.js";

export const versionText = (version: number): string => `${Math.floor(version / 1000)}.${(version % 1000) / 10}`;

/**
 * The first CUDA that takes a version of PTX, or undefined if that is older than any driver that tilec opens, or not
 * known yet. PTX 7, 8 and 9 came with CUDA 11, 12 and 13, and the minor numbers agree, except that CUDA 12.6 brought no
 * new PTX.
 */
export function driverForPtx(major: number, minor: number): number | undefined {
  if (major < 7 || major > 9) return undefined;
  return 1000 * (major + 4) + 10 * (major === 8 && minor > 5 ? minor + 1 : minor);
}

/** `.version` is a module's first directive, and only comments may come before it. */
function ptxVersionOf(code: string): readonly [major: number, minor: number] | undefined {
  const skipped = /\s+|\/\/.*|\/\*[^]*?\*\//y;
  let start = 0;
  while (skipped.test(code)) start = skipped.lastIndex;
  const match = /^\.version\s+(\d+)\.(\d+)/.exec(code.slice(start));
  return match ? [Number(match[1]), Number(match[2])] : undefined;
}

export function driverTooOld(subject: string, needed: number, present: number): TilecError {
  const message = `the driver supports CUDA ${versionText(present)}, and ${subject} needs CUDA ${versionText(needed)} or later`;
  return new TilecError("driver-too-old", message, {
    hint: `update the NVIDIA driver until nvidia-smi shows "CUDA Version: ${versionText(needed)}" or more; no toolkit is needed`,
  });
}

/** The first CUDA that takes this PTX, if that is known. */
export function driverForModule(ptx: string): number | undefined {
  const version = ptxVersionOf(ptx);
  return version && driverForPtx(...version);
}

/** The driver would refuse it too, but without saying which driver would do. */
export function checkPtxVersion(image: Buffer, driverVersion: number): void {
  const version = ptxVersionOf(image.toString("latin1"));
  const needed = version && driverForPtx(...version);
  if (needed && needed > driverVersion)
    throw driverTooOld(`this kernel's PTX ${version.join(".")}`, needed, driverVersion);
}
