/** The functions of `tilec/dist` that mean something both in a kernel and on the host. */
import type { Element } from "../../compiler/api/dtypes.js";
import type { TeamOptions } from "../../compiler/api/ranks.js";
import type { Tensor } from "../../compiler/api/tensor.js";
import { defineBuiltin } from "../../compiler/frontend/builtins/define.js";
import { exchanging, meeting, querying } from "../../compiler/frontend/builtins/ranks/collectives.js";
import type { Meeting, Reduction } from "../../core/ranks/model.js";
import { checkOptionNames } from "../checks.js";
import { currentJob } from "./job.js";
import { queueExchange, queueMeeting, type CollectiveOptions } from "./queued.js";
import { findTeam } from "./teams.js";

/** Asks about a team. */
type Query = (options?: TeamOptions) => number;
/** Makes the ranks of a team meet. */
type Meet = (options?: CollectiveOptions) => void;
/** Combines the ranks' tensors. `product` is another word for `prod`. */
type Reduce = <T extends Element>(
  to: Tensor<T>,
  from: Tensor<T>,
  op: Reduction | "product",
  options?: CollectiveOptions,
) => void;
/** Moves elements between the ranks' tensors. */
type Move = <T extends Element>(to: Tensor<T>, from: Tensor<T>, options?: CollectiveOptions) => void;

const defineQuery = (name: "rank" | "size"): Query =>
  defineBuiltin<Query>(name, 1, querying(name), (options = {}) => {
    checkOptionNames(name, options, ["team", "scope"]);
    return findTeam(currentJob(`dist.${name}()`), name, options.team)[name];
  });

const defineMeeting = (name: Meeting): Meet =>
  defineBuiltin<Meet>(name, 1, meeting(name), (options) => queueMeeting(name, options));

const defineReduction = (name: "allReduce" | "reduceScatter"): Reduce =>
  defineBuiltin<Reduce>(name, 4, exchanging(name), (to, from, op, options) =>
    queueExchange(name, to, from, op, options),
  );

const defineMove = (name: "allGather" | "allToAll"): Move =>
  defineBuiltin<Move>(name, 3, exchanging(name), (to, from, options) =>
    queueExchange(name, to, from, undefined, options),
  );

/** This rank's place in the team, from 0, or -1 if it is not in it. */
export const rank = defineQuery("rank");
/** How many ranks the team has, or -1 if this rank is not in it. */
export const size = defineQuery("size");
/** Waits for the team's ranks. Each then sees the others' earlier stores to their own tensors, but not yet their puts. */
export const sync = defineMeeting("sync");
/** Waits for the team's ranks. Each then sees all that the others did before it, their puts too. */
export const barrier = defineMeeting("barrier");
/** Combines the ranks' `from`, element by element, into every rank's `to`. The two may be the same tensor. */
export const allReduce = defineReduction("allReduce");
/** Combines the ranks' `from`, element by element, and gives rank `r` the `r`th part of the result. */
export const reduceScatter = defineReduction("reduceScatter");
/** Puts the ranks' `from` end to end, in their order, into every rank's `to`. */
export const allGather = defineMove("allGather");
/** Sends the `j`th part of rank `i`'s `from` to the `i`th part of rank `j`'s `to`. */
export const allToAll = defineMove("allToAll");

/** Copies the root's `from` into every rank's `to`, its own too. The two may be the same tensor. */
export const broadcast = defineBuiltin<
  <T extends Element>(to: Tensor<T>, from: Tensor<T>, root: number, options?: CollectiveOptions) => void
>("broadcast", 4, exchanging("broadcast"), (to, from, root, options) =>
  queueExchange("broadcast", to, from, root, options),
);
