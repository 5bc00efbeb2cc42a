/** The meaning of the operations of `tilec/dist`. */
import { bytesOf } from "../../../core/dtypes.js";
import { unreachable } from "../../../core/errors.js";
import { failureText } from "../../../core/ranks/checks.js";
import type { Collective, Scope } from "../../../core/ranks/model.js";
import type { Caller } from "../../../core/ranks/simulated.js";
import { fromBits, toBits } from "../../../core/scalars.js";
import { kernelError } from "../../diagnostics/index.js";
import type { CopyOp, ExchangeOp, RankOp, SignalOp, SymmetricPlace, WaitSignalOp } from "../../ir/ranks.js";
import { numberIn, type Agent } from "../agent.js";
import type { Task } from "../block.js";
import type { Elements } from "../elements.js";
import { bytesAt } from "./accesses.js";
import type { RankLink, TensorPlace } from "./link.js";
import { awaitAtomic, awaitTicket } from "./tickets.js";
import { together, type Arguments } from "./together.js";

const callerOf = (link: RankLink, agent: Agent, op: RankOp): Caller => link.callerAt(agent.blockIndex, op.span);

function resolve(link: RankLink, agent: Agent, { tensor, offset }: SymmetricPlace): TensorPlace {
  const { address, region } = link.placeOf(agent.read(tensor.address)[0]) as TensorPlace;
  return { address: address + numberIn(agent, offset) * bytesOf(tensor.dtype), region };
}

function collective(
  link: RankLink,
  agent: Agent,
  op: RankOp & { readonly scope: Scope },
  call: Collective,
  args: Arguments = {},
): Task<void> {
  return together(agent, op, op.scope, { "the team": call.team, ...args }, () =>
    awaitTicket(op, link.post(callerOf(link, agent, op), { kind: "collective", call, scope: op.scope })),
  );
}

function exchange(link: RankLink, agent: Agent, op: ExchangeOp): Task<void> {
  const { name, reduction } = op;
  const to = resolve(link, agent, op.to).address;
  const from = resolve(link, agent, op.from).address;
  const count = numberIn(agent, op.count);
  const root = op.root && numberIn(agent, op.root);
  const call = { name, team: numberIn(agent, op.team), dtype: op.to.tensor.dtype, to, from, count, reduction, root };
  return collective(link, agent, op, call, { "`to`": to, "`from`": from, "the size": count, "the root": root });
}

function copy(link: RankLink, agent: Agent, op: CopyOp): Task<void> {
  const to = resolve(link, agent, op.to);
  const from = resolve(link, agent, op.from);
  const bytes = numberIn(agent, op.count) * bytesOf(op.to.tensor.dtype);
  const peer = numberIn(agent, op.peer);
  const receiver = op.name === "putTensor" ? peer : link.rank.rank;
  const sender = op.name === "putTensor" ? link.rank.rank : peer;
  const args = { "`to`": to.address, "`from`": from.address, "the size": bytes, "the peer": peer };
  return together(agent, op, op.scope, args, () => {
    if (bytes === 0) return [];
    const caller = callerOf(link, agent, op);
    link.note(caller, { kind: "read", rank: sender, address: from.address, bytes, isTransfer: true });
    link.note(caller, { kind: "write", rank: receiver, address: to.address, bytes, isTransfer: true });
    bytesAt(link, to, receiver).set(bytesAt(link, from, sender).subarray(0, bytes));
    return [];
  });
}

function signal(link: RankLink, agent: Agent, op: SignalOp): Task<void> {
  const ticket = link.post(callerOf(link, agent, op), {
    kind: "atomic",
    atomic: op.update === "add" ? "add" : "store",
    rank: numberIn(agent, op.peer),
    address: resolve(link, agent, op.flag).address,
    bytes: 8,
    operands: [BigInt(agent.read(op.value)[0])],
    isValueUsed: false,
  });
  return awaitAtomic(agent, op, ticket);
}

function* waitSignal(link: RankLink, agent: Agent, op: WaitSignalOp): Task<Elements> {
  const ticket = link.post(callerOf(link, agent, op), {
    kind: "wait",
    address: resolve(link, agent, op.flag).address,
    comparison: op.comparison,
    value: BigInt(agent.read(op.value)[0]),
    isValueUsed: link.isResultUsed(op),
  });
  yield* awaitTicket(op, ticket);
  return [ticket.value];
}

/** Gives the operation's one result, if it has one. */
function* run(link: RankLink, agent: Agent, op: RankOp): Task<Elements | void> {
  const { rank } = link;
  switch (op.name) {
    case "rank":
      return [toBits("i32", rank.membersOf(numberIn(agent, op.team))?.indexOf(rank.rank) ?? -1)];
    case "size":
      return [toBits("i32", rank.membersOf(numberIn(agent, op.team))?.length ?? -1)];
    case "worldRank":
      return [toBits("i32", rank.membersOf(numberIn(agent, op.team))?.[numberIn(agent, op.rank)] ?? -1)];
    case "sync":
    case "barrier":
      return yield* collective(link, agent, op, { name: op.name, team: numberIn(agent, op.team) });
    case "allReduce":
    case "reduceScatter":
    case "allGather":
    case "broadcast":
    case "allToAll":
      return yield* exchange(link, agent, op);
    case "putTensor":
    case "getTensor":
      return yield* copy(link, agent, op);
    case "signal":
      return yield* signal(link, agent, op);
    case "waitSignal":
      return yield* waitSignal(link, agent, op);
    case "fence":
    case "quiet":
    case "acquire":
      return link.note(callerOf(link, agent, op), { kind: op.name });
    case "check": {
      if (agent.read(op.condition)[0]) return;
      const facts = op.facts.map((fact) => fromBits(fact.dtype, agent.read(fact)[0]));
      throw kernelError(op.check.code, failureText(op.check, facts), op.span, op.check);
    }
    default:
      return unreachable(op);
  }
}

export function* runRankOp(link: RankLink, agent: Agent, op: RankOp): Task<readonly Elements[]> {
  const result = yield* run(link, agent, op);
  return result ? [result] : [];
}
