/** What a kernel's machine code holds, and above all its main loop. These are counts, which say nothing of overlap. */
import { assemblePtx } from "../../cli/inspect/sass.js";
import { listingOf, type Instruction } from "../../simulator/timing/sass/listing.js";

const PRODUCT = /^([HIQ]MMA|[HIQ]GMMA|UTC[HIQO]MMA)$/;
const READS: Readonly<Record<string, string | undefined>> = { LDG: "direct", LDGSTS: "cp.async", UTMALDG: "TMA" };
/** How many instructions it takes to retry a wait on an mbarrier. */
const RETRY_LENGTH = 4;

type Code = readonly Instruction[];

export interface LoopCounts {
  /** Of the whole kernel. */
  readonly instructions: number;
  /** The shortest loop that feeds the tensor cores, else the shortest that reads global memory, else the whole kernel. */
  readonly loop: number;
  readonly hasLoop: boolean;
  /** Of a longer loop beside it with the same products, which is the copy that has the masks. */
  readonly maskedLoop?: number;
  /** The sum of the loop's stall counts: the cycles that a warp needs to issue it, if nothing else holds it up. */
  readonly stallCycles: number;
  /** Only a loop with no product gets unrolled, and the bytes that a thread reads in it say how often. Otherwise 0. */
  readonly bytesRead: number;
  readonly localAccesses: number;
  readonly barriers: number;
  /** Such as `64 HMMA`. */
  readonly products: string;
  /** Of global memory, such as `8 cp.async.16`, where 16 is the bytes of each. */
  readonly reads: string;
}

export interface Counts extends LoopCounts {
  readonly registers: number;
  readonly spillBytes: number;
  /** `ptxas` had to wait for each `wgmma` before the next. */
  readonly serialized: boolean;
}

interface Loop {
  readonly first: number;
  readonly last: number;
  readonly body: Code;
}

const isProduct = ({ opcode }: Instruction): boolean => PRODUCT.test(opcode);
const isRead = ({ opcode, guard }: Instruction): boolean => opcode in READS && guard !== "!PT";
const withoutPadding = (code: Code): Code => code.filter(({ opcode }) => opcode !== "NOP");

function bytesOf({ modifiers }: Instruction): number {
  const bits = modifiers.map((modifier) => /^[US]?(8|16|64|128)$/.exec(modifier)?.[1]).find(Boolean);
  return Number(bits ?? 32) / 8;
}

function describeRead(read: Instruction): string {
  return read.opcode === "UTMALDG" ? "TMA" : `${READS[read.opcode]}.${bytesOf(read)}`;
}

function tally(names: readonly string[]): string {
  const distinct = [...new Set(names)].sort();
  return distinct.map((name) => `${names.filter((each) => each === name).length} ${name}`).join(" + ");
}

/** What follows the kernel is `ptxas`'s own rarely taken subroutines, such as the slow path of a division. */
function withoutSubroutines(code: Code): Code {
  const starts = code.flatMap(({ label, targets }) => (label?.startsWith("$__internal") ? targets : []));
  return code.slice(0, Math.min(code.length, ...starts));
}

/** Shortest first. */
function loopsOf(code: Code): Loop[] {
  const lastExit = code.findLastIndex(({ opcode }) => opcode === "EXIT");
  // A wait on an mbarrier may retry out of line, after the last exit, and then jump back. That is no loop.
  const endsRetry = (last: number): boolean =>
    last > lastExit && code.slice(last + 1 - RETRY_LENGTH, last + 1).some(({ opcode }) => opcode === "SYNCS");
  const loops = code.flatMap(({ opcode, targets: [first] }, last) =>
    opcode === "BRA" && first <= last && !endsRetry(last)
      ? { first, last, body: withoutPadding(code.slice(first, last + 1)) }
      : [],
  );
  return loops.sort((a, b) => a.body.length - b.body.length);
}

function maskedCopyOf(main: Loop, loops: readonly Loop[]): Loop | undefined {
  const products = main.body.filter(isProduct).length;
  const isApart = ({ first, last }: Loop): boolean => first > main.last || last < main.first;
  return loops.find((loop) => products > 0 && isApart(loop) && loop.body.filter(isProduct).length === products);
}

export function countLoop(listing: Code): LoopCounts {
  const code = withoutSubroutines(listing);
  const loops = loopsOf(code);
  const main = loops.find(({ body }) => body.some(isProduct)) ?? loops.find(({ body }) => body.some(isRead));
  const whole = withoutPadding(code);
  const body = main?.body ?? whole;
  const products = body.filter(isProduct);
  const reads = body.filter(isRead);
  const mayBeUnrolled = main !== undefined && products.length === 0;
  return {
    instructions: whole.length,
    loop: body.length,
    hasLoop: main !== undefined,
    maskedLoop: main && maskedCopyOf(main, loops)?.body.length,
    stallCycles: body.reduce((sum, { stall }) => sum + stall, 0),
    bytesRead: mayBeUnrolled ? reads.reduce((sum, read) => sum + bytesOf(read), 0) : 0,
    localAccesses: body.filter(({ opcode }) => opcode === "LDL" || opcode === "STL").length,
    barriers: body.filter(({ opcode }) => opcode === "BAR").length,
    products: tally(products.map(({ opcode }) => opcode)),
    reads: tally(reads.map(describeRead)),
  };
}

export function countPtx(ptx: string, target: string, entry: string): Counts {
  const { registers, spillBytes, serialized } = assemblePtx(ptx);
  return { registers, spillBytes, serialized, ...countLoop(listingOf(ptx, target, entry).instructions) };
}

type Work = Pick<LoopCounts, "loop" | "bytesRead">;

/** Of the instructions that the two loops take for equal work. */
export function countRatio(ours: Work, theirs: Work): number {
  const work = ours.bytesRead > 0 && theirs.bytesRead > 0 ? ours.bytesRead / theirs.bytesRead : 1;
  // Layouts differ in how many threads read the same element, so only a whole factor is taken for unrolling.
  const unrolling = work >= 1 ? Math.round(work) : 1 / Math.round(1 / work);
  return ours.loop / theirs.loop / unrolling;
}
