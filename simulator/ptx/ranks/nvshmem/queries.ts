/** What a kernel can ask about ranks, teams and addresses. Each has an answer for arguments that name none. */
import { INT, perLane, POINTER, RETURNS_INT, type Call, type Catalogue, type LibraryFunction } from "./call.js";

type Answer = (call: Call, lane: number) => number;

const query = (parameters: readonly number[], answer: Answer): LibraryFunction => ({
  parameters,
  result: RETURNS_INT,
  stages: [perLane((call, lane) => call.give(lane, answer(call, lane)))],
});

const teamAt = (call: Call, lane: number, position: number): readonly number[] =>
  call.membersOf(call.int(lane, position)) ?? [];

/** Null for an address that is not symmetric, for a rank that does not exist, and for one that is too far. */
const pointerToPeer = perLane((call, lane) => {
  const { heap, rank } = call.ranks;
  const address = call.wide(lane, 0);
  const peer = call.int(lane, 1);
  const region = heap.allocationAt(address);
  const isNear = peer === rank.rank || (peer >= 0 && peer < rank.size && rank.isNear(peer));
  call.give(lane, region !== undefined && isNear ? heap.addressOn(peer, region, address) : 0);
});

export function addQueries(catalogue: Catalogue): void {
  const add = (name: string, parameters: readonly number[], answer: Answer): void =>
    void catalogue.set(name, () => query(parameters, answer));
  add("nvshmem_my_pe", [], ({ ranks }) => ranks.rank.rank);
  add("nvshmem_n_pes", [], ({ ranks }) => ranks.rank.size);
  add("nvshmem_team_my_pe", [INT], (call, lane) => teamAt(call, lane, 0).indexOf(call.ranks.rank.rank));
  add("nvshmem_team_n_pes", [INT], (call, lane) => teamAt(call, lane, 0).length || -1);
  add("nvshmem_team_translate_pe", [INT, INT, INT], (call, lane) =>
    teamAt(call, lane, 2).indexOf(teamAt(call, lane, 0)[call.int(lane, 1)]),
  );
  catalogue.set("nvshmem_ptr", () => ({
    parameters: [POINTER, INT],
    result: { bytes: POINTER },
    stages: [pointerToPeer],
  }));
}
