/** Finds and loads Open MPI, and declares the functions of `mpi.h` that the host calls. */
import { existsSync, statSync } from "node:fs";
import { machine } from "node:os";
import { dirname, join } from "node:path";
import type { LibraryHandle } from "koffi";
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import { findTool } from "../../../core/tools.js";
import { messageOf } from "../../checks.js";

/** Each returns an error code. In Open MPI a handle is an address, which is passed here as a `uint64_t`. */
const PARAMETERS = {
  MPI_Get_library_version: "void *, _Out_ int *",
  MPI_Error_string: "int, void *, _Out_ int *",
  MPI_Initialized: "_Out_ int *",
  MPI_Finalized: "_Out_ int *",
  MPI_Init_thread: "void *, void *, int, _Out_ int *",
  MPI_Query_thread: "_Out_ int *",
  MPI_Finalize: "",
  MPI_Comm_rank: "uint64_t, _Out_ int *",
  MPI_Comm_size: "uint64_t, _Out_ int *",
  MPI_Comm_dup: "uint64_t, _Out_ uint64_t *",
  MPI_Comm_split: "uint64_t, int, int, _Out_ uint64_t *",
  MPI_Comm_split_type: "uint64_t, int, int, uint64_t, _Out_ uint64_t *",
  MPI_Comm_set_errhandler: "uint64_t, uint64_t",
  MPI_Comm_free: "_Inout_ uint64_t *",
  MPI_Barrier: "uint64_t",
  MPI_Ibarrier: "uint64_t, _Out_ uint64_t *",
  MPI_Test: "_Inout_ uint64_t *, _Out_ int *, void *",
  MPI_Allgather: "void *, int, uint64_t, void *, int, uint64_t, uint64_t",
  MPI_Allreduce: "void *, void *, int, uint64_t, uint64_t, uint64_t",
  MPI_Op_create: "uint64_t, int, _Out_ uint64_t *",
  MPI_Op_free: "_Inout_ uint64_t *",
  MPI_Win_allocate_shared: "int64_t, int, uint64_t, uint64_t, _Out_ uint64_t *, _Out_ uint64_t *",
  MPI_Win_shared_query: "uint64_t, int, _Out_ int64_t *, _Out_ int *, _Out_ uint64_t *",
  MPI_Win_create: "uint64_t, int64_t, int, uint64_t, uint64_t, _Out_ uint64_t *",
  MPI_Win_lock_all: "int, uint64_t",
  MPI_Win_unlock_all: "uint64_t",
  MPI_Win_free: "_Inout_ uint64_t *",
} as const;

export type MpiFunction = keyof typeof PARAMETERS;

export const MPI = {
  MPI_THREAD_SINGLE: 0,
  MPI_THREAD_SERIALIZED: 2,
  MPI_THREAD_MULTIPLE: 3,
  MPI_COMM_TYPE_SHARED: 0,
  MPI_UNDEFINED: -32766,
  MPI_MODE_NOCHECK: 1,
} as const;

/** Room for a version or an error's text, in any MPI. */
const TEXT_BYTES = 8192;

const HINT =
  "install Open MPI (`apt install openmpi-bin`, `brew install open-mpi`), or set TILEC_MPI to its library or folder; " +
  "simulated ranks need nothing installed: `tilec run --ranks 2 FILE`";

const missing = (message: string, cause?: unknown): TilecError =>
  new TilecError("library-missing", message, { hint: HINT, cause });

function readText(fill: (text: Buffer, length: number[]) => void): string {
  const text = Buffer.alloc(TEXT_BYTES);
  fill(text, [0]);
  return text.toString("utf8", 0, text.indexOf(0));
}

export class MpiLibrary {
  /** Such as "Open MPI v4.1.4". */
  readonly version: string;
  private readonly functions = new Map<MpiFunction, (...args: unknown[]) => number>();

  constructor(
    readonly path: string,
    private readonly library: LibraryHandle,
  ) {
    this.version = readText((text, length) => this.attempt("MPI_Get_library_version", text, length))
      .split(/[,\n]/)[0]
      .replace(/\s+/g, " ");
  }

  /** The handle that `mpi.h` calls `MPI_COMM_WORLD` is `handle("comm_world")`, and `MPI_SUM` is `handle("op_sum")`. */
  handle(name: string): number {
    return Number(loadKoffi().address(this.library.symbol(`ompi_mpi_${name}`)));
  }

  /** Gives the error code, which is 0 for success. */
  attempt(name: MpiFunction, ...args: unknown[]): number {
    let native = this.functions.get(name);
    if (!native) {
      native = this.library.func(`int ${name}(${PARAMETERS[name]})`) as (...args: unknown[]) => number;
      this.functions.set(name, native);
    }
    return native(...args);
  }

  call(name: MpiFunction, ...args: unknown[]): void {
    const code = this.attempt(name, ...args);
    if (code !== 0) throw this.failure(name, code);
  }

  /** Calls a function whose last parameter is its result. */
  get(name: MpiFunction, ...args: unknown[]): number {
    const result: (number | bigint)[] = [0];
    this.call(name, ...args, result);
    return Number(result[0]);
  }

  failure(what: string, code: number, hint?: string): TilecError {
    const reason = readText((text, length) => this.attempt("MPI_Error_string", code, text, length));
    return new TilecError("driver-error", `${what} failed: ${reason}`, { hint });
  }
}

/** Open MPI 3 to 5 have one binary interface, and so one name. */
const FILE_NAME = process.platform === "darwin" ? "libmpi.40.dylib" : "libmpi.so.40";

/** Debian keeps libraries in a folder that is named for the processor. */
const LIBRARY_FOLDERS = ["", "lib", "lib64", `lib/${machine()}-linux-gnu`];

const librariesUnder = (prefix: string, name = FILE_NAME): string[] =>
  LIBRARY_FOLDERS.map((folder) => join(prefix, folder, name)).filter(existsSync);

/** The folder that Debian's `mpicc` names has only the file without a version. */
const librariesIn = (folder: string): string[] =>
  [FILE_NAME, FILE_NAME.replace(".40", "")].flatMap((name) => librariesUnder(folder, name));

/** The library must be that of the `mpirun` that started the job, so the one beside it comes before the system's. */
function candidates(): string[] {
  const named = process.env.TILEC_MPI;
  if (named) return statSync(named, { throwIfNoEntry: false })?.isDirectory() ? librariesIn(named) : [named];
  const launcher = findTool("mpirun");
  const beside = launcher ? librariesUnder(dirname(dirname(launcher))) : [];
  return [...beside, FILE_NAME, ...librariesUnder("/usr/lib64/openmpi")];
}

function open(path: string): MpiLibrary {
  // Open MPI's plug-ins, and the code that kernels call, find its symbols in the global namespace.
  const mpi = new MpiLibrary(path, loadKoffi().load(path, { global: true }));
  if (mpi.version.startsWith("Open MPI")) return mpi;
  throw missing(`${path} is ${mpi.version}, whose binary interface is not Open MPI's`);
}

let loaded: MpiLibrary | undefined;

/** Loads the library, and does not initialise it. */
export function loadMpi(): MpiLibrary {
  if (loaded) return loaded;
  let cause: unknown;
  for (const path of candidates()) {
    try {
      return (loaded = open(path));
    } catch (error) {
      if (error instanceof TilecError) throw error;
      cause ??= error;
    }
  }
  const named = process.env.TILEC_MPI;
  if (!named) throw missing(`Open MPI (${FILE_NAME}) was not found`, cause);
  const reason = cause === undefined ? `it holds no ${FILE_NAME}` : messageOf(cause);
  throw missing(`TILEC_MPI is ${named}, which is not Open MPI: ${reason}`, cause);
}
