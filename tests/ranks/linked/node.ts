/**
 * One machine whose simulated GPUs all reach each other's memory, with atomics, as over NVLink without multicast. It holds
 * what NVSHMEM's host library would set up there, after `nvshmemi_team_init` of its team_internal.cpp.
 */
import type { Members } from "../../../runtime/ranks/engine.js";
import { GlobalMemory, type PtxModule } from "../../../simulator/ptx/index.js";
import { filledIn, nvshmemLayout } from "./layout.js";

/** The defaults of NVSHMEM's env_defs.h, as its cpu_coll.cpp passes them to the device. */
export const DEFAULT_TUNING = {
  barrier_tg_dissem_kval: 2,
  reduce_recexch_kval: 2,
  bcast_tree_kval: 2,
  bcast_algo: 0,
  reduce_algo: 1,
  fcollect_algo: 0,
  reducescatter_algo: 0,
  fcollect_ll_threshold: 2 ** 11,
  fcollect_ll128_threshold: 0,
  reduce_scratch_size: 2 ** 19,
  reduce_nvls_threshold: 2 ** 11,
};

export interface NodeOptions {
  readonly tuning?: Partial<typeof DEFAULT_TUNING>;
  /** Makes `nvshmem_ptr` give null, as it does for a peer on another machine. Only copies and meetings still work. */
  readonly hidesAddresses?: boolean;
}

/** A GPU has its own heap first, and then a window onto each rank's. */
const HEAP_BASE = 2 ** 40;
const HEAP_BYTES = 2 ** 36;
const PRIVATE_BASE = 2 ** 32;
/** Allocations lie this far apart, so that an overrun is a fault. */
const GAP = 2 ** 16;
const MOST_TEAMS = 16;

const heapOf = (rank: number, seenBy: number) => HEAP_BASE + (rank === seenBy ? 0 : (rank + 1) * HEAP_BYTES);
const after = (address: number, bytes: number) => (Math.ceil((address + bytes) / GAP) + 1) * GAP;
const pointers = (addresses: number[]) => BigUint64Array.from(addresses, BigInt);
const bytesOf = (view: ArrayBufferView) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

export class Node {
  readonly ranks: number[];
  private readonly layout = nvshmemLayout();
  private readonly tuning: typeof DEFAULT_TUNING;
  private readonly memories: GlobalMemory[];
  private readonly teamPools: BigUint64Array[];
  private readonly states: Uint8Array[];
  private readonly syncPool: number;
  private nextSymmetric = HEAP_BASE;
  private nextPrivate = PRIVATE_BASE;
  private nextTeam: number;

  constructor(size: number, { tuning, hidesAddresses }: NodeOptions = {}) {
    const { layout } = this;
    this.tuning = { ...DEFAULT_TUNING, ...tuning };
    this.ranks = Array.from({ length: size }, (_, rank) => rank);
    this.memories = this.ranks.map(() => new GlobalMemory());
    this.teamPools = this.ranks.map(() => new BigUint64Array(MOST_TEAMS));
    this.syncPool = this.reserve(MOST_TEAMS * this.syncBytes);
    const counters = this.allocate(2 * MOST_TEAMS * 8, "sync_counter");
    for (const { buffer } of counters.copies) new BigInt64Array(buffer).fill(1n);

    const tuned = Object.entries(this.tuning).map(
      ([name, value]) => [`gpu_coll_env_params_var.${name}`, value] as const,
    );
    this.states = this.ranks.map((rank) =>
      filledIn(layout.state, {
        mype: rank,
        npes: size,
        node_mype: rank,
        node_npes: size,
        pe_dist: layout.NVSHMEMI_PE_DIST_BLOCK,
        proxy: 0,
        job_connectivity: layout.NVSHMEMI_JOB_GPU_LDST_ATOMICS,
        heap_base: HEAP_BASE,
        heap_size: hidesAddresses ? 0 : HEAP_BYTES,
        peer_heap_base_p2p: this.place(rank, pointers(this.ranks.map((peer) => heapOf(peer, rank))), "peer_heap_base"),
        team_pool: this.place(rank, this.teamPools[rank], "team_pool"),
        psync_pool: this.syncPool,
        sync_counter: counters.address,
        ...Object.fromEntries(tuned),
      }),
    );
    for (const team of [layout.NVSHMEM_TEAM_WORLD, layout.NVSHMEM_TEAM_SHARED, layout.NVSHMEMX_TEAM_NODE]) {
      this.addTeam(team, () => ({ start: 0, stride: 1, size }));
    }
    this.addTeam(layout.NVSHMEMX_TEAM_SAME_MYPE_NODE, (rank) => ({ start: rank, stride: size, size: 1 }));
    this.nextTeam = layout.NVSHMEM_TEAMS_MIN;
  }

  /** Zeroed symmetric memory, with each rank's copy. */
  allocate(bytes: number, name: string): { address: number; copies: Uint8Array[] } {
    const address = this.reserve(bytes);
    return { address, copies: this.share(address, bytes, name) };
  }

  /** Gives the handle of a new team of the world's ranks. */
  split(members: Members): number {
    this.addTeam(this.nextTeam, () => members);
    return this.nextTeam++;
  }

  /** Lends the GPUs of these ranks, each with its own copy of the module's variables. */
  withModule(module: PtxModule, ranks: readonly number[], use: (memories: GlobalMemory[]) => void): void {
    const memories = ranks.map((rank) => this.memories[rank]);
    const mapped = ranks.map((rank) =>
      module.variables.map(({ address, bytes, name }) => {
        const own = name === "nvshmemi_device_state_d" ? this.states[rank] : bytes.slice();
        return this.memories[rank].map(own, { address, name });
      }),
    );
    try {
      use(memories);
    } finally {
      memories.forEach((memory, i) => mapped[i].forEach((allocation) => memory.free(allocation)));
    }
  }

  /** Of one team, as `get_psync_len_per_team` of nvshmemi_team_defines.cuh counts them. */
  private get syncBytes(): number {
    const { layout, tuning } = this;
    const flags =
      4 * layout.NVSHMEMI_SYNC_SIZE + layout.NVSHMEMI_BCAST_SYNC_SIZE + 2 * layout.NVSHMEMI_ALLTOALL_SYNC_SIZE;
    const forEachRank =
      4 * tuning.fcollect_ll_threshold + 2 * 128 * Math.ceil(tuning.fcollect_ll128_threshold / 120) + 8;
    return 8 * flags + tuning.reduce_scratch_size + this.ranks.length * forEachRank;
  }

  private reserve(bytes: number): number {
    const address = this.nextSymmetric;
    this.nextSymmetric = after(address, bytes);
    return address;
  }

  private share(address: number, bytes: number, name: string): Uint8Array[] {
    return this.ranks.map((owner) => {
      const copy = new Uint8Array(bytes);
      for (const [rank, memory] of this.memories.entries()) {
        const there = BigInt(heapOf(owner, rank) + address - HEAP_BASE);
        memory.map(copy, { address: there, name: `${name} of rank ${owner}` });
      }
      return copy;
    });
  }

  /** Puts data where only this rank's GPU sees it. */
  private place(rank: number, data: ArrayBufferView, name: string): number {
    const address = this.nextPrivate;
    this.nextPrivate = after(address, data.byteLength);
    this.memories[rank].map(bytesOf(data), { address: BigInt(address), name });
    return address;
  }

  private addTeam(index: number, membersFor: (rank: number) => Members): void {
    this.share(this.syncPool + index * this.syncBytes, this.syncBytes, `psync of team ${index}`);
    for (const rank of this.ranks) {
      const { start, stride, size } = membersFor(rank);
      const members = Array.from({ length: size }, (_, i) => start + i * stride);
      const own = members.indexOf(rank);
      if (own < 0) continue;
      // The device exchanges recursively only in a team whose size is a power of two, so no rank sits out.
      const phases = Math.floor(Math.log2(size));
      const partners = Array.from({ length: phases }, (_, phase) =>
        this.place(rank, Int32Array.of(members[own ^ (1 << phase)] ?? -1), "step2_nbrs"),
      );
      const mapping = Int32Array.from([...members, ...this.ranks.map((each) => members.indexOf(each))]);
      const team = filledIn(this.layout.team, {
        my_pe: own,
        start,
        stride,
        size,
        team_idx: index,
        "reduce_recexch.step1_sendto": -1,
        "reduce_recexch.step1_nrecvs": 0,
        "reduce_recexch.step2_nbrs": this.place(rank, pointers(partners), "step2_nbrs"),
        "reduce_recexch.step2_nphases": phases,
        rdxn_count: 0,
        ll_flag: 1,
        bcast_count: 0,
        bcast_sync_offset: 0,
        fcollect_count: 0,
        are_gpus_p2p_connected: true,
        is_team_node: size === this.ranks.length,
        is_team_same_mype_node: size === 1,
        pe_mapping: this.place(rank, mapping, "pe_mapping"),
      });
      this.teamPools[rank][index] = BigInt(this.place(rank, team, `team ${index}`));
    }
  }
}
