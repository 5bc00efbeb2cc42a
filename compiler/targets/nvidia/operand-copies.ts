/**
 * LLVM copies most operands of inline PTX into registers of their own, and without its optimising passes those copies
 * stay: half of attention's lines. `ptxas` would drop them, but people read the text too.
 */

const [BEGIN, END] = ["\t// begin inline asm", "\t// end inline asm"];
const UPDATES = "// updates";
const COPY = /^\tmov\.\w+\s+(%([a-z]+)\d+), (%\2\d+);$/;
const REGISTER = /%[a-z]+\d+/g;

/** Goes before inline PTX whose first operands are both read and written. Their copies are needed. */
export const updatesNote = (count: number): string =>
  `${UPDATES}${Array.from({ length: count }, (_, i) => ` $${i}`).join("")}\n\t`;

function countRegisters(text: string): Map<string, number> {
  const counts = new Map<string, number>();
  for (const register of text.match(REGISTER) ?? []) counts.set(register, (counts.get(register) ?? 0) + 1);
  return counts;
}

/**
 * Takes the copies that only `statement` reads off the end of `lines`, and gives it with their sources instead.
 * `mentions` counts the whole function, with the notes on operands that are written, which so keep their copies.
 */
function absorbCopies(lines: string[], statement: string, mentions: ReadonlyMap<string, number>): string {
  const own = countRegisters(statement);
  const sources = new Map<string, string>();
  const assignedLater = new Set<string>();
  const kept: string[] = [];
  while (own.size > sources.size && /^\t(mov\.\w+\s+%|\.loc)/.test(lines[lines.length - 1] ?? "")) {
    const line = lines.pop() as string;
    const [, to, , from] = COPY.exec(line) ?? [];
    if (own.has(to) && mentions.get(to) === (own.get(to) as number) + 1 && !assignedLater.has(from)) {
      sources.set(to, from);
    } else {
      kept.push(line);
      assignedLater.add(line.match(REGISTER)?.[0] ?? "");
    }
  }
  lines.push(...kept.reverse());
  return sources.size === 0 ? statement : statement.replace(REGISTER, (register) => sources.get(register) ?? register);
}

/** Also drops the comments around inline PTX. */
export function withoutOperandCopies(body: string): string {
  const lines: string[] = [];
  const mentions = countRegisters(body);
  let statement: string[] | undefined;
  for (const line of body.split("\n")) {
    if (line === BEGIN) {
      statement = [];
    } else if (!statement) {
      lines.push(line);
    } else if (line === END) {
      lines.push(absorbCopies(lines, statement.join("\n"), mentions));
      statement = undefined;
    } else if (!line.startsWith(UPDATES, 1)) {
      statement.push(line);
    }
  }
  return lines.join("\n");
}
