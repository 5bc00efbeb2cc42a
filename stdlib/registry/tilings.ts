/**
 * Default tilings by architecture and shape. A family of kernels has a space of candidates, a table of their modelled
 * times at some sizes, which `npm run defaults` writes, and a rule for whatever the table lacks.
 */
import { isOptionName } from "../../compiler/api/options.js";
import { listConfigs } from "../../runtime/tuning/space.js";
import { familySpace, type KernelSetup, type Machine, type Tiling } from "./context.js";
import { distinctTilings, observing, tilingText, type Offer } from "./offers.js";

/** A position in the table's `tilings`, and the modelled time of that tiling in microseconds. */
export type DefaultsTime = readonly [tiling: number, microseconds: number];

/** The fastest tilings for one problem on one card, the best first. */
export type DefaultsRow = readonly [target: string, kind: string, sizes: readonly number[], ...times: DefaultsTime[]];

export interface DefaultsTable {
  /** The name of the table's file in `stdlib/ops/defaults`. */
  readonly family: string;
  /** As `tilingText` writes them. */
  readonly tilings: readonly string[];
  readonly rows: readonly DefaultsRow[];
}

type SizeNames<Problem> = { [Name in keyof Problem]: Problem[Name] extends number ? Name : never }[keyof Problem];

/** `Problem` is a flat record of all that the tiling depends on, apart from the machine. */
export interface TilingFamily<Problem, Tiles extends Tiling> {
  readonly defaults: DefaultsTable;
  /** What a row must match exactly. */
  kind(problem: Problem): string;
  /** Of the rows that match, the one that is nearest in these is taken. */
  readonly sizes: readonly SizeNames<Problem>[];
  /** The candidates. Each must give the right result, also for smaller sizes. */
  space(machine: Machine, problem: Problem): readonly Tiles[];
  /** The default where the table has no row. */
  rule(machine: Machine, problem: Problem): Tiles;
  /** A number that a tiling's time is roughly proportional to. It scales a row's times to the problem's own sizes. */
  work?(tiling: Tiles, problem: Problem, machine: Machine): number;
  /**
   * `work` is a time in microseconds, and no candidate spills. One that the nearest row lacks then competes by that
   * time, since at other sizes it may be the one that fills the machine.
   */
  readonly isWorkTime?: boolean;
}

export interface ChosenTiling<Tiles> {
  readonly tiling: Tiles;
  /** For `context.launch`: the kernel's part of the tiling, and what tuning may try in its place. */
  readonly setup: Required<Pick<KernelSetup, "tiling" | "space">>;
}

/** These have the same instructions, registers and shared memory as the card whose rows they use. */
const BORROWED_ROWS: Readonly<Record<string, string | undefined>> = { sm_103a: "sm_100a" };

/** The lengths of sequences are among a problem's sizes, so a long run meets ever new problems. */
const MOST_REMEMBERED = 1024;

/** A tiling that a row lacks must seem this much faster than those that it has. */
const UNTRIED = 1.04;

/** Every combination of these values. */
export function combinations<Tiles extends Tiling>(values: {
  readonly [Name in keyof Tiles]: readonly Tiles[Name][];
}): Tiles[] {
  return listConfigs({ space: values }) as Tiles[];
}

/** A kernel gets its constants, which are in capitals, and its options. Any other key is for the host. */
const isForKernel = (name: string): boolean => name === name.toUpperCase() || isOptionName(name);

const partOf = (tiling: Tiling, forKernel: boolean): Tiling =>
  Object.fromEntries(Object.entries(tiling).filter(([name]) => isForKernel(name) === forKernel));

/** Tuning varies one launch, so it keeps what the host has decided. */
function chosenOf<Tiles extends Tiling>(tiling: Tiles, space: readonly Tiling[]): ChosenTiling<Tiles> {
  const onHost = tilingText(partOf(tiling, false));
  const others = space.filter((each) => tilingText(partOf(each, false)) === onHost);
  return {
    tiling,
    setup: { tiling: partOf(tiling, true), space: familySpace(others.map((each) => partOf(each, true))) },
  };
}

const logarithm = (size: number): number => Math.log2(Math.max(1, size));

const distance = (a: readonly number[], b: readonly number[]): number =>
  a.reduce((sum, size, i) => sum + (logarithm(size) - logarithm(b[i])) ** 2, 0);

export class Tilings<Problem extends object, Tiles extends Tiling> {
  private readonly remembered = new Map<string, { readonly offer: Offer; readonly chosen: ChosenTiling<Tiles> }>();

  constructor(private readonly family: TilingFamily<Problem, Tiles>) {}

  choose(machine: Machine, problem: Problem): ChosenTiling<Tiles> {
    const key = `${this.family.defaults.family} ${machine.target} ${machine.processors} ${Object.values(problem).join()}`;
    let known = this.remembered.get(key);
    if (!known) {
      if (this.remembered.size >= MOST_REMEMBERED) this.remembered.clear();
      const offer = this.offerFor(machine, problem, key);
      known = { offer, chosen: chosenOf(offer.chosen as Tiles, offer.space) };
      this.remembered.set(key, known);
    }
    const picked = observing.current.pick?.(known.offer);
    return picked ? chosenOf(picked as Tiles, known.offer.space) : known.chosen;
  }

  private offerFor(machine: Machine, problem: Problem, key: string): Offer {
    const { family } = this;
    const byRule = family.rule(machine, problem);
    const space = distinctTilings([byRule, ...family.space(machine, problem)]);
    const row = { kind: family.kind(problem), sizes: family.sizes.map((name) => problem[name] as number) };
    const chosen = this.fromTable(machine, problem, row, space) ?? byRule;
    return { name: family.defaults.family, key, chosen, space, row };
  }

  /** The fastest of the nearest row that has any of the candidates. */
  private fromTable(
    machine: Machine,
    problem: Problem,
    own: NonNullable<Offer["row"]>,
    space: readonly Tiles[],
  ): Tiles | undefined {
    const { defaults, sizes: names, work = () => 1, isWorkTime } = this.family;
    const card = BORROWED_ROWS[machine.target] ?? machine.target;
    const rows = defaults.rows.filter(([target, kind]) => target === card && kind === own.kind);
    rows.sort((a, b) => distance(own.sizes, a[2]) - distance(own.sizes, b[2]));
    const byText = new Map(space.map((tiling) => [tilingText(tiling), tiling]));
    for (const [, , sizes, ...times] of rows) {
      const sample = { ...problem, ...Object.fromEntries(names.map((name, i) => [name, sizes[i]])) };
      const estimates = times.flatMap(([position, microseconds]) => {
        const tiling = byText.get(defaults.tilings[position]);
        if (!tiling) return [];
        return { tiling, time: (microseconds * work(tiling, problem, machine)) / work(tiling, sample, machine) };
      });
      if (estimates.length === 0) continue;
      const absent = isWorkTime ? space.filter((tiling) => !estimates.some((each) => each.tiling === tiling)) : [];
      const guesses = absent.map((tiling) => ({ tiling, time: UNTRIED * work(tiling, problem, machine) }));
      return [...estimates, ...guesses].reduce((best, each) => (each.time < best.time ? each : best)).tiling;
    }
    return undefined;
  }
}

export function defineTilings<Problem extends object, Tiles extends Tiling>(
  family: TilingFamily<Problem, Tiles>,
): Tilings<Problem, Tiles> {
  return new Tilings(family);
}
