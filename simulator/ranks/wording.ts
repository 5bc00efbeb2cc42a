/** The words in which reports name ranks, blocks, lines, tensors and calls. */
import { TilecError, type SourceLocation } from "../../core/errors.js";
import { HOST } from "../../core/ranks/simulated.js";
import { readText } from "../../core/text.js";
import type { Heap, HeapEntry } from "./heap.js";
import type { Origin, RunningKernel } from "./protocol.js";
import type { Arrival, Team, Teams } from "./teams.js";

const LONGEST_LINE = 140;

export const placeText = ({ file, line, column }: SourceLocation): string => `${file}:${line}:${column}`;

/** Such as "rank 1" or "ranks 0, 2 and 3". */
export function listOf(noun: string, items: readonly (number | string)[]): string {
  return items.length === 1 ? `${noun} ${items[0]}` : `${noun}s ${items.slice(0, -1).join(", ")} and ${items.at(-1)}`;
}

/** A block's coordinates, without the last axes if the grid is 1 along them. */
export function blockText(block: number, { grid }: RunningKernel): string {
  const [x = 1, y = 1, z = 1] = grid;
  const coordinates = [block % x, Math.floor(block / x) % y, Math.floor(block / (x * y))];
  return y * z === 1 ? String(block) : `(${coordinates.slice(0, z === 1 ? 2 : 3).join(", ")})`;
}

/** Such as "in block 2 of step" or "on the host". */
export function sideText({ block }: Origin, kernel: RunningKernel | undefined): string {
  return block === HOST || !kernel ? "on the host" : `in block ${blockText(block, kernel)} of ${kernel.name}`;
}

export function teamText(teams: Teams, team: Team): string {
  return team === teams.world ? "the world" : `the team of ${listOf("rank", team.members)}`;
}

/** Such as "symmetric tensor 2 (made on line 7)". */
export const tensorText = ({ label, location }: HeapEntry): string =>
  location ? `${label} (made on line ${location.line})` : label;

/** Such as "byte 64 of symmetric tensor 2 (made on line 7)". */
export function addressText(heap: Heap, address: number): string {
  const entry = heap.find(address, 0);
  if (!entry) return "memory outside the symmetric heap";
  const tensor = tensorText(entry);
  return address === entry.address ? tensor : `byte ${address - entry.address} of ${tensor}`;
}

/** Such as `allReduce("sum") of 256 f32`. */
export function callText({ request: { call } }: Arrival): string {
  if (call.name === "gather") return call.purpose;
  if (!("count" in call)) return `${call.name}()`;
  const operand = call.reduction ? `"${call.reduction}"` : call.root === undefined ? "" : `root ${call.root}`;
  const isForEach = call.name !== "allReduce" && call.name !== "broadcast";
  return `${call.name}(${operand}) of ${call.count} ${call.dtype}${isForEach ? " for each rank" : ""}`;
}

export const isFinalizing = ({ request: { call } }: Arrival): boolean =>
  call.name === "gather" && call.purpose === "finalize()";

/** Whether it is the call that a script makes by ending, which is on no line. */
export const isAtScriptEnd = (arrival: Arrival): boolean => isFinalizing(arrival) && !arrival.origin.location;

function sourceLine({ file, line }: SourceLocation): string | undefined {
  try {
    return readText(file).split(/\r\n|[\n\r\u2028\u2029]/)[line - 1];
  } catch {
    // The report still has the position.
    return undefined;
  }
}

/** The position, and the line with a caret, as the compiler's errors show them. */
export function excerptLines(location: SourceLocation | undefined): string[] {
  if (!location) return [];
  const position = `  --> ${placeText(location)}`;
  const text = sourceLine(location);
  if (text === undefined || text.length > LONGEST_LINE) return [position];
  const indent = text.slice(0, location.column - 1).replace(/[^\t]/gu, " ");
  return [position, ` ${location.line} | ${text}`, ` ${" ".repeat(String(location.line).length)} | ${indent}^`];
}

/** A sentence of a report, and the line that it is about. */
export interface Finding {
  readonly text: string;
  readonly location?: SourceLocation;
}

export function report(code: string, headline: string, findings: readonly Finding[], hint: string): TilecError {
  const lines = findings.flatMap(({ text, location }) => [text, ...excerptLines(location)]);
  const location = findings.find((finding) => finding.location)?.location;
  return new TilecError(code, [headline, ...lines].join("\n"), { hint, location });
}
