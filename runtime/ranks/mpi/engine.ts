/** Ranks on `cpu`: processes of an Open MPI job. docs/mpi.md says how each operation maps to MPI. */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { FAILURE_WORD } from "../../../compiler/ir/log.js";
import { encodeKind } from "../../../compiler/targets/cpu/mpi.js";
import type { TilecError } from "../../../core/errors.js";
import { WORLD, type Collective } from "../../../core/ranks/model.js";
import type { CpuDevice } from "../../devices/cpu/device.js";
import { addressOfBytes, Job } from "../../devices/cpu/pool.js";
import type { Dispatch, LoadedKernel, Memory, ParameterBlock } from "../../devices/device.js";
import type { Engine, FailureOf, Members, SpanOf } from "../engine.js";
import { Cluster } from "./cluster.js";
import { launchFailure, outOfStep, payloadOf, type KernelSource } from "./failures.js";
import { Heap } from "./heap.js";
import { loadMpi, MPI } from "./library.js";
import { linkNative, type Native } from "./native/index.js";
import { FAILURE, HOST_CALL, LAUNCH, NOTICE, OUTBOXES, STATE } from "./native/layout.js";
import { Structures, type StructuresOf } from "./native/structure.js";
import { messageBytes, ranksPerMachine, settingsFor } from "./parameters.js";
import { Reducers } from "./reducers.js";
import { startMpi, type MpiSession } from "./session.js";
import { Teams } from "./teams.js";

/** The errors that several ranks get at once. */
const SHARED_ERRORS = ["ranks-disagree", "deadlock"];
const LINGER_MILLISECONDS = 3000;

/** What the native functions run, and how it ended. */
class Launch {
  readonly fields = new Structures(LAUNCH);

  constructor(
    private readonly engine: MpiEngine,
    code: { readonly entry: bigint; readonly scratchBytes: number; readonly waits: boolean },
    /** Held here, so that it lives as long as the launch. */
    readonly parameters: Uint8Array,
    private readonly source?: KernelSource,
  ) {
    this.fields.set({ ...code, waits: Number(code.waits), parameters: addressOfBytes(parameters) });
  }

  reset(): void {
    const { view } = this.fields;
    if (this.engine.native.state.view.getInt32(STATE.offsets.isBroken)) throw outOfStep(this.engine.lastFailure);
    // The bits of this float are all zero, and unlike a bigint it costs nothing to make.
    view.setFloat64(LAUNCH.offsets.nextBlock, 0);
    view.setFloat64(LAUNCH.offsets.finishedBlocks, 0);
    view.setInt32(LAUNCH.offsets.failure, FAILURE.none, true);
  }

  failure(): TilecError | undefined {
    if (this.fields.view.getInt32(LAUNCH.offsets.failure, true) === FAILURE.none) return undefined;
    return (this.engine.lastFailure = launchFailure(this.engine, this.fields, this.source));
  }
}

/** A job of the thread pool, which runs the kernel's blocks through `native/blocks.ts`. */
class RankJob extends Job {
  constructor(
    run: bigint,
    private readonly launch: Launch,
    scratchBytes: number,
    private readonly logs: boolean,
  ) {
    super(run, launch.fields.bytes, scratchBytes);
  }

  override prepare(dispatch: Dispatch, threads: number): this {
    this.launch.reset();
    const log = this.logs ? dispatch.memories.at(-1) : undefined;
    if (log) this.launch.fields.set({ assertionFlag: log.address + FAILURE_WORD * Uint32Array.BYTES_PER_ELEMENT });
    return super.prepare(dispatch, threads);
  }

  override failure(status: number): TilecError | undefined {
    return super.failure(status) ?? this.launch.failure();
  }
}

export class MpiEngine implements Engine {
  readonly rank: number;
  readonly size: number;
  readonly native: Native;
  readonly heap: Heap;
  readonly teams: Teams;
  readonly notices: StructuresOf<typeof NOTICE>;
  lastFailure: TilecError | undefined;
  private readonly session: MpiSession;
  private readonly cluster: Cluster;
  private readonly reducers: Reducers;
  private readonly hostLaunch: Launch;
  /** A thread of ours may call MPI while JavaScript runs only if the program's own calls cannot collide with it. */
  private readonly mayProgress: boolean;

  constructor(readonly device: CpuDevice) {
    // A bad setting must fail before MPI starts, since it can start only once.
    const limit = messageBytes();
    ranksPerMachine();
    this.session = startMpi(settingsFor(loadMpi()));
    const { mpi, rank, size, isOwned } = this.session;
    this.rank = rank;
    this.size = size;
    this.mayProgress = isOwned || mpi.get("MPI_Query_thread") === MPI.MPI_THREAD_MULTIPLE;
    this.native = linkNative();
    this.cluster = new Cluster(this.session, this.native);
    this.notices = new Structures(NOTICE, size + OUTBOXES);
    const noticeComm = mpi.get("MPI_Comm_dup", this.cluster.world);
    // The ranks must cut a collective into the same pieces, and `mpirun` passes no variable to other machines unasked.
    const lowestLimit = -this.cluster.largest(this.cluster.world, [-limit])[0];
    this.native.state.set({ worldRank: rank, worldSize: size, messageBytes: lowestLimit, isBroken: 0 });
    this.native.state.set({ noticeComm, notices: this.notices.address, ballot: 1, votes: 0, isSteady: 0 });
    this.heap = new Heap(this.cluster, device);
    this.teams = new Teams(this.cluster);
    this.reducers = new Reducers(this.cluster);
    const code = { entry: this.native.addressOf("tilec_mpi_host_entry"), scratchBytes: 0, waits: true };
    this.hostLaunch = new Launch(this, code, new Uint8Array(HOST_CALL.bytes));
  }

  allocate(byteLength: number): Memory {
    const memory = this.change(() => this.heap.allocate(byteLength));
    if (this.mayProgress && this.heap.hasWindows) this.native.setProgressing(1);
    this.collective({ name: "sync", team: WORLD });
    return memory;
  }

  release(memory: Memory): void {
    this.collective({ name: "barrier", team: WORLD });
    this.change(() => this.heap.release(memory));
  }

  split(parent: number, members: Members): number | undefined {
    return this.change(() => this.teams.split(parent, members));
  }

  destroyTeam(team: number): void {
    this.change(() => this.teams.destroy(team));
  }

  gather(team: number, own: Uint8Array): Uint8Array[] {
    const { calls, rank, members } = this.teams.get(team);
    this.device.synchronize();
    payloadOf(calls, rank).set(own);
    this.runOnHost(team, encodeKind({ name: "gather" }));
    return Array.from(members, (_, member) => payloadOf(calls, member).slice());
  }

  /** All streams of `cpu` are one queue, and a call on it returns when it is over. */
  collective(call: Collective): void {
    this.device.synchronize();
    if ("count" in call) this.runOnHost(call.team, encodeKind(call), call.to, call.from, call.count, call.root);
    else this.runOnHost(call.team, encodeKind(call));
  }

  load(kernel: CompiledKernel, parameters: ParameterBlock, failureOf: FailureOf, spanOf: SpanOf): LoadedKernel {
    const run = this.native.addressOf("tilec_mpi_run");
    const waits = kernel.ranks?.waits ?? false;
    return this.device.load(kernel, parameters, (entry, bytes, scratchBytes) => {
      const launch = new Launch(this, { entry, scratchBytes, waits }, bytes, { failureOf, spanOf });
      return new RankJob(run, launch, scratchBytes, kernel.logSites.length > 0);
    });
  }

  finalize(): void {
    const { native, cluster } = this;
    this.collective({ name: "barrier", team: WORLD });
    native.setProgressing(0);
    this.heap.close();
    this.teams.close();
    this.reducers.close();
    cluster.mpi.call("MPI_Comm_free", [native.state.get("noticeComm")]);
    cluster.close();
    this.session.finalize();
  }

  abort(status: number): void {
    this.native.setProgressing(0);
    if (this.lastFailure && SHARED_ERRORS.includes(this.lastFailure.code)) this.linger();
    this.session.abort(status);
  }

  /**
   * Gives the others a while to reach their exits too. The first rank to exit ends the job, and one that has a line in a
   * kernel to show must load the compiler to find it.
   */
  private linger(): void {
    const { native } = this;
    const { mpi } = this.session;
    const request = [native.locked(() => mpi.get("MPI_Ibarrier", native.state.get("noticeComm")))];
    const haveAllCome = [0];
    const never = new Int32Array(new SharedArrayBuffer(4));
    const deadline = performance.now() + LINGER_MILLISECONDS;
    while (!haveAllCome[0] && performance.now() < deadline) {
      native.locked(() => mpi.call("MPI_Test", request, haveAllCome, null));
      if (!haveAllCome[0]) Atomics.wait(never, 0, 0, 1);
    }
  }

  /** Changes what the native functions read, while none of them is running. */
  private change<Result>(body: () => Result): Result {
    this.device.synchronize();
    return this.native.locked(body);
  }

  private runOnHost(team: number, kind: number, to = 0, from = 0, count = 0, root = 0): void {
    const { hostLaunch } = this;
    hostLaunch.reset();
    this.native.runOnHost(hostLaunch.fields.address, team, kind, to, from, count, root);
    const failure = hostLaunch.failure();
    if (failure) throw failure;
  }
}
