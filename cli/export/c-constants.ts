/** `constants.h`: the numbers that the C library shares with the compiler and with Node's runtime. */
import { WINDOW_LEAP } from "../../compiler/artifact.js";
import * as log from "../../compiler/ir/log.js";
import { ALIGNMENT, MAX_I32_EXTENT } from "../../compiler/signature.js";
import { hostLevels } from "../../compiler/targets/cpu/levels.js";
import { DTYPE_NAMES } from "../../core/dtypes.js";
import { PADDED_ROW, PADDING_ALIGNMENT } from "../../core/packing.js";
import { HUGE_PAGE, JOB, PIECES_PER_THREAD, STATUS } from "../../runtime/devices/cpu/pool-source.js";
import { INLINE_WORK, MAX_THREADS } from "../../runtime/devices/cpu/threads.js";
import { DRIVER_ERRORS } from "../../runtime/devices/cuda/library.js";
import { BLACKWELL, L2_PROMOTION_128B, LARGE_MAP } from "../../runtime/devices/cuda/tensor-map.js";
import { TENSOR_MAP_FIELD } from "../../runtime/launch/parameters.js";
import { cList, cString } from "./c-text.js";

export function constantsHeader(kernelCount: number): string {
  const driverErrors = DRIVER_ERRORS.map(([names, code]) =>
    cList([cString(names.source.replace("^", "^CUDA_ERROR_")), cString(code)]),
  );
  const constants = {
    KERNEL_COUNT: kernelCount,
    DTYPE_COUNT: DTYPE_NAMES.length,
    ALIGNMENT,
    MAX_I32_EXTENT,
    PADDED_ROW,
    PADDING_ALIGNMENT,

    LOG_WORDS: log.LOG_WORDS,
    LOG_BYTES: log.LOG_BYTES,
    LOG_HEADER_WORDS: log.LOG_HEADER_WORDS,
    LOG_HEADER_BYTES: log.LOG_HEADER_BYTES,
    CURSOR_WORD: log.CURSOR_WORD,
    FAILURE_WORD: log.FAILURE_WORD,
    OVERFLOW_WORD: log.OVERFLOW_WORD,
    RECORD_HEADER_WORDS: log.RECORD_HEADER_WORDS,

    CPU_LEVEL_NAMES: cList(hostLevels().map(({ name }) => cString(name))),
    INLINE_WORK,
    MAX_THREADS,
    HUGE_PAGE,
    PIECES_PER_THREAD,
    JOB_GRID: JOB.grid,
    JOB_STATUS: JOB.status,
    JOB_BYTES: JOB.bytes,
    JOB_PENDING: STATUS.pending,
    JOB_DONE: STATUS.done,

    DRIVER_ERRORS: cList(driverErrors),
    TENSOR_MAP_BYTES: TENSOR_MAP_FIELD.size,
    WINDOW_LEAP,
    L2_PROMOTION: L2_PROMOTION_128B,
    FIRST_BLACKWELL: BLACKWELL.first,
    LAST_BLACKWELL: BLACKWELL.last,
    LARGE_MAP_BYTES: LARGE_MAP.bytes,
    LARGE_MAP_BIT: LARGE_MAP.bit,
  };
  return Object.entries(constants)
    .map(([name, value]) => `#define ${name} ${value}\n`)
    .join("");
}
