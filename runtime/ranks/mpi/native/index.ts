/**
 * The functions that kernels call to reach other ranks, which `compiler/targets/cpu/mpi.ts` lists. Like the thread pool
 * they are LLVM IR, so that installing needs no C compiler and no call passes through JavaScript.
 */
import { convertsHalves } from "../../../../compiler/cpu/instructions.js";
import { emitObject } from "../../../../compiler/llvm/index.js";
import { hostProcessor } from "../../../../compiler/targets/cpu/processor.js";
import { loadKoffi } from "../../../../core/ffi.js";
import { linkObject } from "../../../devices/cpu/jit.js";
import { blocksSource } from "./blocks.js";
import { deadlocksSource } from "./deadlocks.js";
import { exchangesSource } from "./exchanges.js";
import { STATE } from "./layout.js";
import { meetingsSource, teamsSource } from "./meetings.js";
import { oneSidedSource } from "./one-sided.js";
import { reductionsSource } from "./reductions.js";
import { Structures, type StructuresOf } from "./structure.js";
import { systemSource } from "./system.js";
import { waitsSource } from "./waits.js";

const NAME = "the functions over MPI";

/** An address, or the bytes of a typed array. */
type Bytes = bigint | Uint8Array;

export interface Native {
  readonly state: StructuresOf<typeof STATE>;
  /** The address of a function. */
  addressOf(symbol: string): bigint;
  /** Runs `body` while no other thread calls MPI. */
  locked<Result>(body: () => Result): Result;
  setProgressing(wanted: 0 | 1): void;
  runOnHost(launch: number, team: number, kind: number, to: number, from: number, count: number, root: number): void;
  allocate(byteLength: number): number;
  free(address: number): void;
  move(to: Bytes, from: Bytes, byteLength: number): void;
  clear(address: number, byteLength: number): void;
}

function compile(): Uint8Array {
  const processor = hostProcessor();
  const source = [
    systemSource(),
    blocksSource(),
    waitsSource(process.arch),
    deadlocksSource(),
    teamsSource(),
    meetingsSource(),
    exchangesSource(),
    oneSidedSource(),
    reductionsSource(convertsHalves(processor)),
  ];
  return emitObject(source.join("\n"), { ...processor.machine, optLevel: 1, passes: "always-inline" });
}

function link(): Native {
  const koffi = loadKoffi();
  const object = compile();
  const addressOf = (symbol: string): bigint => linkObject(NAME, object, [symbol])[0];
  const callable = <Callable>(name: string, result: string, ...parameters: string[]): Callable =>
    koffi.decode(addressOf(`tilec_mpi_${name}`), koffi.proto(result, parameters)) as Callable;
  const lock = callable<() => void>("lock", "void");
  const unlock = callable<() => void>("unlock", "void");
  const state = callable<() => bigint>("start", "void *")();
  return {
    state: new Structures(STATE, 1, new Uint8Array(koffi.view(state, STATE.bytes))),
    addressOf,
    locked(body) {
      lock();
      try {
        return body();
      } finally {
        unlock();
      }
    },
    setProgressing: callable("set_progressing", "void", "int"),
    runOnHost: callable("run_on_host", "void", "uint64_t", "int", "int", "uint64_t", "uint64_t", "uint64_t", "int"),
    allocate: callable("allocate", "uint64_t", "uint64_t"),
    free: callable("free", "void", "uint64_t"),
    move: callable("move", "void", "void *", "void *", "uint64_t"),
    clear: callable("clear", "void", "uint64_t", "uint64_t"),
  };
}

let linked: Native | undefined;

/** MPI's library must have been loaded. */
export const linkNative = (): Native => (linked ??= link());
