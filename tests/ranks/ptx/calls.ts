/** Kernels of a few lines of PTX that call NVSHMEM. */
import { kernel } from "../../simulator/harness.js";

/** The bits of each function's parameters, and of its result. */
const FUNCTIONS: Record<string, [parameters: number[], result?: number]> = {
  nvshmemx_barrier_block: [[32], 32],
  nvshmemx_barrier_warp: [[32], 32],
  nvshmemx_team_sync_block: [[32], 32],
  nvshmem_int_g: [[64, 32], 32],
  nvshmem_barrier: [[32], 32],
  nvshmem_fence: [[]],
  nvshmem_int_p: [[64, 32, 32]],
  nvshmemx_putmem_block: [[64, 64, 64, 32]],
  nvshmemx_signal_op: [[64, 64, 32, 32]],
  nvshmem_signal_wait_until: [[64, 32, 64], 64],
  nvshmemx_int_sum_reduce_block: [[32, 64, 64, 64], 32],
  nvshmemx_int_sum_reduce_warp: [[32, 64, 64, 64], 32],
  nvshmemx_int_alltoall_block: [[32, 64, 64, 64], 32],
  nvshmemx_int_broadcast_warp: [[32, 64, 64, 64, 32], 32],
};

/** Takes calls in the syntax of C. `%d1` is 1024 bytes after `%out`, `%p1` holds in the first warp, and `%p2` in thread 0. */
export function withCalls(body: string): string {
  const parameters = (name: string) => FUNCTIONS[name][0].map((bits, i) => `.param .b${bits} p${i}`);
  const resultOf = (name: string) => (FUNCTIONS[name][1] ? `.param .b${FUNCTIONS[name][1]} r` : "");
  const calls = body.replace(/(@!?%p\d )?(nvshmem\w+)\((.*?)\);/g, (_, guard = "", name: string, list: string) => {
    const given = list.split(", ").filter(Boolean);
    const stores = given.map(
      (value, i) => `${parameters(name)[i]}; st.param.b${FUNCTIONS[name][0][i]} [p${i}], ${value};`,
    );
    const call = `call ${resultOf(name) && "(r), "}${name}, (${given.map((_, i) => `p${i}`).join(", ")});`;
    return `{ ${stores.join(" ")} ${resultOf(name) && `${resultOf(name)};`} ${guard}${call} }`;
  });
  const declarations = Object.keys(FUNCTIONS).map(
    (name) => `.extern .func ${resultOf(name) && `(${resultOf(name)})`} ${name}(${parameters(name).join(", ")});`,
  );
  const start = "add.u64 %d1, %out, 1024; setp.lt.u32 %p1, %t, 32; setp.eq.u32 %p2, %t, 0; ";
  return kernel(start + calls.trim()).replace(".visible", `${declarations.join("\n")}\n.visible`);
}
