/** Teams on the host. */
import type { Team, TeamOptions } from "../../compiler/api/ranks.js";
import { TilecError } from "../../core/errors.js";
import { notInTeam } from "../../core/ranks/checks.js";
import { WORLD } from "../../core/ranks/model.js";
import { checkOptionNames, isCount, isRecord, show } from "../checks.js";
import { refuseWhileCapturing } from "../launch/recording.js";
import { agree } from "./agreement.js";
import type { Members } from "./engine.js";
import { checkFailure } from "./failures.js";
import { currentJob, type Job } from "./job.js";

/** Which ranks of a team `split` takes: `start`, `start + stride` and so on. */
export interface SplitOptions {
  /** The first. By default 0. */
  readonly start?: number;
  /** The distance between them. By default 1. */
  readonly stride?: number;
  /** How many. By default as many as there are. */
  readonly size?: number;
}

/** The two teams of a rank, when the ranks of a team are laid out in rows. */
export interface TeamGrid {
  /** Its neighbours: consecutive ranks. */
  readonly row: Team;
  /** The ranks that have the same place in their rows. */
  readonly column: Team;
}

const OUTSIDE: Team = Object.freeze({ id: -1, rank: -1, size: -1 });

/** A team that this rank is not in has the rank and the size -1. */
export function findTeam({ teams }: Job, callee: string, given: TeamOptions["team"] = WORLD): Team {
  const id: unknown = isRecord(given) ? given.id : given;
  if (typeof id === "number") return teams.get(id) ?? { ...OUTSIDE, id };
  throw new TilecError("bad-team", `${callee}() got ${show(given)} for a team`, {
    hint: "pass one that dist.init or dist.split has made",
  });
}

export function ownTeam(job: Job, callee: string, given: TeamOptions["team"]): Team {
  const team = findTeam(job, callee, given);
  if (team.size < 0) throw checkFailure(notInTeam(callee), [team.id]);
  return team;
}

function addTeam({ engine, teams }: Job, parent: Team, members: Members): Team {
  const id = engine.split(parent.id, members);
  if (id === undefined) return OUTSIDE;
  const team = Object.freeze({ id, rank: (parent.rank - members.start) / members.stride, size: members.size });
  teams.set(id, team);
  return team;
}

/** Makes a team of some ranks of `parent`, all of whose ranks call it. Those that are left out get a `rank` of -1. */
export function split(parent: Team, options: SplitOptions): Team {
  checkOptionNames("split", options, ["start", "stride", "size"]);
  const job = currentJob("dist.split()");
  const whole = ownTeam(job, "split", parent);
  const { start = 0, stride = 1, size = Math.ceil((whole.size - start) / stride) } = options;
  const call = `split(team, { start: ${show(start)}, stride: ${show(stride)}, size: ${show(size)} })`;
  refuseWhileCapturing("split a team");
  agree(job.engine, whole.id, call);
  if (![start, stride, size].every(isCount) || stride * size === 0 || start + (size - 1) * stride >= whole.size) {
    throw new TilecError("bad-team", `${call} does not pick ranks of a team of ${whole.size}`, {
      hint: "`stride` and `size` are at least 1, and start + (size - 1) * stride is a rank of the team",
    });
  }
  return addTeam(job, whole, { start, stride, size });
}

/** Lays the ranks of `parent` out in rows of `width`, and gives this rank's row and column. All its ranks call it. */
export function splitGrid(parent: Team, width: number): TeamGrid {
  const job = currentJob("dist.splitGrid()");
  const whole = ownTeam(job, "splitGrid", parent);
  refuseWhileCapturing("split a team");
  agree(job.engine, whole.id, `splitGrid(team, ${show(width)})`);
  if (!isCount(width) || whole.size % width !== 0) {
    throw new TilecError("bad-team", `a team of ${whole.size} does not divide into rows of ${show(width)}`, {
      hint: "pass a width that divides the team's size, or pick the ranks with dist.split",
    });
  }
  const height = whole.size / width;
  const rows = Array.from({ length: height }, (_, i) =>
    addTeam(job, whole, { start: i * width, stride: 1, size: width }),
  );
  const columns = Array.from({ length: width }, (_, i) =>
    addTeam(job, whole, { start: i, stride: width, size: height }),
  );
  return { row: rows[Math.floor(whole.rank / width)], column: columns[whole.rank % width] };
}

/** Frees a team that `split` or `splitGrid` has made. All its ranks call it, and on any other rank it does nothing. */
export function destroyTeam(team: Team): void {
  const job = currentJob("dist.destroyTeam()");
  if (findTeam(job, "destroyTeam", team).id === OUTSIDE.id) return;
  const { id } = ownTeam(job, "destroyTeam", team);
  if (id === WORLD) throw new TilecError("bad-team", "the world cannot be destroyed", { hint: "call dist.finalize()" });
  refuseWhileCapturing("destroy a team");
  agree(job.engine, id, "destroyTeam(team)");
  job.teams.delete(id);
  job.engine.destroyTeam(id);
}
