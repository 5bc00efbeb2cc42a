/** How NVSHMEM's ranks find each other: through MPI, or through a unique id that the user carries to them. */
import { TilecError } from "../../../core/errors.js";
import { REDUCE_SCRATCH_BYTES } from "../../../core/ranks/nvshmem.js";
import { isCount, show } from "../../checks.js";
import { CONSTANTS, DEBUG_HINT, loadNvshmem, type NvshmemLibrary } from "./library.js";

/** One rank's way into a job that has no MPI. */
export interface Invitation {
  readonly id: Uint8Array;
  readonly rank: number;
  readonly size: number;
}

/** Each structure starts with its version in the high half of an int, and its size in the low half. */
const versioned = (version: number, bytes: number): number => (version << 16) + bytes;

const ID_BYTES = 128;
const ID_VERSION = versioned(1, ID_BYTES);
const ATTRIBUTES_BYTES = 144;
const UNSET = -1;
const MOST_RANKS = 2 ** 31 - 1;

/** NVSHMEM keeps the addresses of these, so their bytes are outside the JavaScript heap, where they never move. */
function structure(bytes: number, ints: Readonly<Record<number, number>>): Uint8Array {
  const view = new DataView(new ArrayBuffer(bytes));
  for (const [offset, value] of Object.entries(ints)) view.setInt32(Number(offset), value, true);
  return new Uint8Array(view.buffer);
}

/** `NVSHMEMX_UNIQUEID_INITIALIZER`. */
export const blankId = (): Uint8Array => structure(ID_BYTES, { 0: ID_VERSION });

/** `NVSHMEMX_INIT_ATTR_INITIALIZER`. With no `cuda_device_id`, NVSHMEM takes the context that is current. */
export const blankAttributes = (): Uint8Array =>
  structure(ATTRIBUTES_BYTES, {
    0: versioned(2, ATTRIBUTES_BYTES),
    16: versioned(2, 128), // args.version
    24: versioned(1, 24), // args.uid_args.version
    40: UNSET, // args.uid_args.myrank
    44: UNSET, // args.uid_args.nranks
    48: UNSET, // args.cuda_device_id
  });

export function makeId(library: NvshmemLibrary): Uint8Array {
  const id = blankId();
  if (library.call("nvshmemx_get_uniqueid", id) === 0) return id;
  throw new TilecError("driver-error", "NVSHMEM could not make a unique id", {
    hint: "it needs nvshmem_bootstrap_uid.so.3 beside its library, and a network interface, which NVSHMEM_BOOTSTRAP_UID_SOCK_IFNAME names",
  });
}

/**
 * Makes the text by which the ranks of an NVSHMEM job find each other with no MPI. One rank calls it, and you carry
 * the text to the others. Each then calls `init({ uniqueId, rank, size })`. An id serves one job.
 */
export function uniqueId(): string {
  return Buffer.from(makeId(loadNvshmem())).toString("hex");
}

/** Undefined if the options have none of the three. */
export function invitationIn(options: { uniqueId?: unknown; rank?: unknown; size?: unknown }): Invitation | undefined {
  const { uniqueId: text, rank, size } = options;
  if (text === undefined && rank === undefined && size === undefined) return undefined;
  const refuse = (message: string): never => {
    throw new TilecError("bad-option", message, {
      hint: "pass `uniqueId`, `rank` and `size` together; under mpirun, pass none of them",
    });
  };
  const isHex = typeof text === "string" && /^[0-9a-f]{256}$/i.test(text.trim());
  const bytes = isHex ? Buffer.from(text.trim(), "hex") : undefined;
  if (bytes?.readInt32LE() !== ID_VERSION) {
    return refuse(`\`uniqueId\` must be the text that dist.uniqueId() gave, but is ${show(text)}`);
  }
  if (!isCount(size) || size === 0 || size > MOST_RANKS) {
    return refuse(`\`size\` must be the number of ranks, but is ${show(size)}`);
  }
  if (!isCount(rank) || rank >= size) return refuse(`\`rank\` must be from 0 to ${size - 1}, but is ${show(rank)}`);
  const id = blankId();
  id.set(bytes);
  return { id, rank, size };
}

/** NVSHMEM reads a number and then at most one of the letters k, m, g and t. */
export function checkEnvironment(): void {
  const given = process.env.NVSHMEM_REDUCE_SCRATCH_SIZE;
  if (given === undefined) return;
  const power = "kmgt".indexOf(/^[\d.]+([kmgt])/i.exec(given.trim())?.[1].toLowerCase() ?? "none") + 1;
  if (parseFloat(given) * 1024 ** power >= REDUCE_SCRATCH_BYTES) return;
  throw new TilecError("bad-environment", `NVSHMEM_REDUCE_SCRATCH_SIZE must be at least 512K, but is "${given}"`, {
    hint: "unset it; with less, NVSHMEM gives wrong results for reductions in place",
  });
}

/** NVSHMEM can neither undo nor repeat a start that has failed halfway. */
let failedStart: TilecError | undefined;

/** The attributes hold only the address of an id or a communicator, so this keeps it from the collector. */
const pointedTo: ArrayBufferView[] = [];

/** A `status` of 0 is not enough: some releases hide a failure to set up the GPU, and try again at a later call. */
function startFailure(library: NvshmemLibrary, status: number, plugin: string): TilecError | undefined {
  const state = library.call("nvshmemx_init_status");
  if (state === CONSTANTS.NVSHMEM_STATUS_NOT_INITIALIZED) {
    return new TilecError("driver-error", `NVSHMEM could not reach the other ranks (status ${status})`, {
      hint: `it needs ${plugin} beside its library, and as many ranks on each machine; ${DEBUG_HINT}`,
    });
  }
  const isReady = state === CONSTANTS.NVSHMEM_STATUS_IS_INITIALIZED || state === CONSTANTS.NVSHMEM_STATUS_FULL_MPG;
  if (isReady && status === 0) return undefined;
  if (state === CONSTANTS.NVSHMEM_STATUS_LIMITED_MPG) {
    return new TilecError(
      "unsupported-on-device",
      "several ranks share a GPU, on which they cannot wait for each other",
      {
        hint: "start one rank for each GPU, or run CUDA's MPS with thread percentages that add up to at most 100",
      },
    );
  }
  return new TilecError("driver-error", "NVSHMEM reached the other ranks, but could not set up the GPU", {
    hint: DEBUG_HINT,
  });
}

/** Takes an invitation, or an `MPI_Comm`. The card's context is current. */
export function joinJob(library: NvshmemLibrary, way: Invitation | number): void {
  if (failedStart) throw failedStart;
  const attributes = blankAttributes();
  const communicator = new BigUint64Array(new ArrayBuffer(8));
  const byMpi = typeof way === "number";
  if (byMpi) {
    communicator[0] = BigInt(way);
    library.check("nvshmemx_set_attr_mpi_comm_args", communicator, attributes);
  } else {
    library.check("nvshmemx_set_attr_uniqueid_args", way.rank, way.size, way.id, attributes);
  }
  const flags = byMpi ? CONSTANTS.NVSHMEMX_INIT_WITH_MPI_COMM : CONSTANTS.NVSHMEMX_INIT_WITH_UNIQUEID;
  pointedTo.push(byMpi ? communicator : way.id);
  const status = library.call("nvshmemx_hostlib_init_attr", flags, attributes);
  failedStart = startFailure(library, status, `nvshmem_bootstrap_${byMpi ? "mpi" : "uid"}.so.3`);
  if (failedStart) throw failedStart;
}
