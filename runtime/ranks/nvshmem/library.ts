/** NVSHMEM's host library, through koffi. Names, types and numbers are those of its headers. */
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import { requireNvshmem } from "../../../core/nvshmem.js";
import { messageOf, once } from "../../checks.js";

/** Handles and device addresses go as 64-bit integers. A typed array passes its own address, and takes results. */
const TYPES = { void: "void", int: "int", uint: "unsigned int", u64: "uint64_t", buffer: "void *" };

interface Values {
  void: undefined;
  int: number;
  uint: number;
  u64: number | bigint;
  buffer: ArrayBufferView | null;
}

export type Signature = readonly [result: keyof Values, ...parameters: (keyof Values)[]];

/** The team, `dest`, `source`, the count and the stream. Every reduction has this signature too. */
export const EXCHANGE = ["int", "int", "u64", "u64", "u64", "u64"] as const;

/** `nvshmem_init` and `nvshmemx_init_attr` are inline code that calls the static device library, so are not here. */
export const FUNCTIONS = {
  nvshmemx_vendor_get_version_info: ["void", "buffer", "buffer", "buffer"],
  nvshmemx_get_uniqueid: ["int", "buffer"],
  nvshmemx_set_attr_uniqueid_args: ["int", "int", "int", "buffer", "buffer"],
  nvshmemx_set_attr_mpi_comm_args: ["int", "buffer", "buffer"],
  nvshmemx_hostlib_init_attr: ["int", "uint", "buffer"],
  nvshmemx_init_status: ["int"],
  nvshmemx_hostlib_finalize: ["void"],
  nvshmem_my_pe: ["int"],
  nvshmem_n_pes: ["int"],

  nvshmem_align: ["u64", "u64", "u64"],
  nvshmem_free: ["void", "u64"],
  nvshmem_team_split_strided: ["int", "int", "int", "int", "int", "buffer", "u64", "buffer"],
  nvshmem_team_destroy: ["void", "int"],
  nvshmemx_cumodule_init: ["int", "u64"],
  nvshmemx_cumodule_finalize: ["int", "u64"],

  nvshmemx_team_sync_on_stream: ["int", "int", "u64"],
  nvshmemx_barrier_on_stream: ["int", "int", "u64"],
  nvshmemx_fcollectmem_on_stream: EXCHANGE,
  nvshmemx_alltoallmem_on_stream: EXCHANGE,
  nvshmemx_broadcastmem_on_stream: ["int", "int", "u64", "u64", "u64", "int", "u64"],
} as const satisfies Record<string, Signature>;

export const CONSTANTS = {
  NVSHMEMX_INIT_WITH_MPI_COMM: 2,
  NVSHMEMX_INIT_WITH_UNIQUEID: 8,
  NVSHMEM_STATUS_NOT_INITIALIZED: 0,
  NVSHMEM_STATUS_IS_INITIALIZED: 2,
  NVSHMEM_STATUS_LIMITED_MPG: 3,
  NVSHMEM_STATUS_FULL_MPG: 4,
  NVSHMEM_TEAM_INVALID: -1,
} as const;

export type ReductionName = `nvshmemx_${string}_${"reduce" | "reducescatter"}_on_stream`;
type FunctionName = keyof typeof FUNCTIONS | ReductionName;
type SignatureOf<Name> = Name extends keyof typeof FUNCTIONS ? (typeof FUNCTIONS)[Name] : typeof EXCHANGE;
type ValuesOf<Types> = { -readonly [Position in keyof Types]: Values[Types[Position] & keyof Values] };
type ArgumentsOf<Name> = ValuesOf<SignatureOf<Name>> extends [unknown, ...infer Rest] ? Rest : never;

export const DEBUG_HINT = "NVSHMEM prints its own reason; NVSHMEM_DEBUG=INFO makes it say more";

export class NvshmemLibrary {
  private readonly library: ReturnType<ReturnType<typeof loadKoffi>["load"]>;
  private readonly functions = new Map<string, (...args: unknown[]) => unknown>();

  constructor(readonly path: string) {
    const koffi = loadKoffi();
    try {
      this.library = koffi.load(path);
    } catch (cause) {
      throw new TilecError("library-missing", `NVSHMEM's host library does not load (${messageOf(cause)})`, {
        hint: "install it again, or set TILEC_NVSHMEM to the folder of another installation",
        cause,
      });
    }
    // A function that is found missing halfway through a job would leave the other ranks waiting.
    for (const name of Object.keys(FUNCTIONS)) this.bind(name);
  }

  /** Such as "3.5.19". */
  version(): string {
    const parts = new Int32Array(3);
    this.call("nvshmemx_vendor_get_version_info", parts.subarray(0), parts.subarray(1), parts.subarray(2));
    return parts.join(".");
  }

  /** Gives the function's result, or 0 if it has none. */
  call<Name extends FunctionName>(name: Name, ...args: ArgumentsOf<Name>): number {
    return Number(this.bind(name)(...args) ?? 0);
  }

  /** For a function whose result is a status. */
  check<Name extends FunctionName>(name: Name, ...args: ArgumentsOf<Name>): void {
    const status = this.call(name, ...args);
    if (status !== 0)
      throw new TilecError("driver-error", `${name} failed with status ${status}`, { hint: DEBUG_HINT });
  }

  private bind(name: string): (...args: unknown[]) => unknown {
    const known = this.functions.get(name);
    if (known) return known;
    const signature: Signature = name in FUNCTIONS ? FUNCTIONS[name as keyof typeof FUNCTIONS] : EXCHANGE;
    const [result, ...parameters] = signature.map((type) => TYPES[type]);
    try {
      const bound = this.library.func(name, result, parameters);
      this.functions.set(name, bound);
      return bound;
    } catch (cause) {
      throw new TilecError("library-missing", `${this.path} has no function ${name}`, {
        hint: "install NVSHMEM 3.5 or a later 3.x",
        cause,
      });
    }
  }
}

/** NVSHMEM's state belongs to the process, so there is one library. */
export const loadNvshmem = once(() => new NvshmemLibrary(requireNvshmem("host")));
