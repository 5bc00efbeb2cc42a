/**
 * Leaves out of NVSHMEM's device code what only a setting that is off would reach. That is up to nine tenths of it, and
 * `ptxas` would take twenty seconds over a broadcast. The kernel starts with a check that those settings are off:
 *
 *     if (state.ibgda_is_initialized) ibgda_put(...);   =>   proxy_put(...);
 *     else proxy_put(...);
 */
import {
  BARRIER_RADIX,
  isLeftOff,
  NVSHMEM_SETTINGS,
  SMALL_REDUCTIONS,
  type NvshmemSetting,
} from "../../../core/nvshmem.js";
import { llvmString } from "../../llvm/function.js";
import type { Ref } from "../../llvm/index.js";
import { assumeExceeded, assumeValue, bytesOfType, loadsOf } from "../../llvm/link/constants.js";
import { llvm, typeText } from "../../llvm/link/values.js";
import { shareBarriers } from "./nvshmem-barriers.js";

const STATE = "nvshmemi_device_state_d";
/** The layout that the offsets of the settings belong to. With any other, all the code stays. */
const STATE_BYTES = 776;
const STATE_TYPE = /^%struct\.nvshmemi_device_host_state_v1\b.*%struct\.gpu_coll_env_params_v2\b/;
const DEFAULT_RADIX = 2;

/** Gives the settings that the code would have read. */
export function assumeSettingsOff(module: Ref): NvshmemSetting[] {
  const state = llvm.namedVariable(module, STATE);
  const type = state && llvm.valueType(state);
  if (!type || !STATE_TYPE.test(typeText(type)) || bytesOfType(module, type) !== STATE_BYTES) return [];
  shareBarriers(module, loadsOf(module, state, BARRIER_RADIX));
  // These two only pick between algorithms that are all right, so they need no check.
  if (isLeftOff(BARRIER_RADIX)) assumeValue(module, state, BARRIER_RADIX, DEFAULT_RADIX);
  // The threshold also sizes buffers, so it keeps its value.
  if (isLeftOff(SMALL_REDUCTIONS)) assumeExceeded(module, state, SMALL_REDUCTIONS);
  return NVSHMEM_SETTINGS.filter(isLeftOff).filter((setting) => assumeValue(module, state, setting, 0));
}

export const CHECK_SETTINGS = "tilec.check.settings";

/** The definition of a function that fails if one of these settings is on. It needs `__assertfail` to be declared. */
export function settingsCheck(settings: readonly NvshmemSetting[]): string[] {
  const names = settings.map(({ variable }) => variable).join(", ");
  const message = `this kernel was compiled with these unset: ${names}. Compile it where they are set as they are here\0`;
  const text = "ptr addrspacecast (ptr addrspace(1) @_settings to ptr)";
  // The empty string at the end of the message stands for the file and the function.
  const nothing = `ptr addrspacecast (ptr addrspace(1) getelementptr (i8, ptr addrspace(1) @_settings, i64 ${message.length - 1}) to ptr)`;
  return [
    `@${STATE} = external addrspace(4) global i8`,
    `@_settings = private unnamed_addr addrspace(1) constant [${message.length} x i8] c${llvmString(message)}`,
    `define internal void @${CHECK_SETTINGS}() alwaysinline {`,
    ...settings.flatMap(({ offset, bytes }, i) => [
      `  %value${i} = load i${8 * bytes}, ptr addrspace(4) getelementptr (i8, ptr addrspace(4) @${STATE}, i64 ${offset})`,
      `  %on${i} = icmp ne i${8 * bytes} %value${i}, 0`,
      `  %any${i} = or i1 %on${i}, ${i === 0 ? "false" : `%any${i - 1}`}`,
    ]),
    `  br i1 %any${settings.length - 1}, label %fail, label %pass`,
    "fail:",
    `  call void @__assertfail(${text}, ${nothing}, i32 0, ${nothing}, i64 1)`,
    "  unreachable",
    "pass:",
    "  ret void",
    "}",
  ];
}
