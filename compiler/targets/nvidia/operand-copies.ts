/**
 * Removes from PTX the copies that LLVM makes of the operands of inline PTX. `ptxas` would drop them, but people read
 * the text too, and they are half of the lines of a kernel that uses `mma.sync`.
 *
 *     mov.b32 %r3, %r1;               becomes    ex2.approx.ftz.f32 %r4, %r1;
 *     ex2.approx.ftz.f32 %r4, %r3;
 *
 * LLVM's instruction selector gives each operand of inline assembly a new register, whatever its constraint. Only the
 * register coalescer merges these again, and it does not run at level 0. There are two ways to run it, and both change
 * the machine code, in LLVM 19 and 22 alike. The figures are for the matmul and attention examples.
 *
 * - At level 1, LLVM takes 20% to 50% longer than level 0 and this file together, and the matmul for sm_80 grows from
 *   about 860 SASS instructions to about 910.
 * - The option `-optimize-regalloc` runs it at level 0, in no more time than this file takes. The C API can set that
 *   only for the whole process. It also merges the copies of loop-carried values, which makes attention's main loop
 *   11% shorter on sm_90a and sm_100a. A result may then share its register with an operand, so every result would
 *   have to be marked early-clobber (`=&r`), or PTX of several instructions could overwrite what it has yet to read.
 */

const BEGIN = "\t// begin inline asm";
const END = "\t// end inline asm";
const UPDATES = "// updates";
const COPY = /^\tmov\.\w+\s+(%([a-z]+)\d+), (%\2\d+);$/;
const REGISTER = /%[a-z]+\d+/g;

/** This comment goes before inline PTX whose `count` results have initial values, so that their copies are kept. */
export const updatesNote = (count: number): string =>
  `${UPDATES}${Array.from({ length: count }, (_, i) => ` $${i}`).join("")}\n\t`;

function countRegisters(text: string): Map<string, number> {
  const counts = new Map<string, number>();
  for (const register of text.match(REGISTER) ?? []) counts.set(register, (counts.get(register) ?? 0) + 1);
  return counts;
}

/**
 * Removes from the end of `lines` the copies that only `statement` reads, and gives the statement with their sources in
 * their place. `mentions` counts how often the whole function names each register. A register in an `updatesNote` is
 * named once more than the copy and the statement account for, so its copy is kept.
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

/** This also drops the comments that LLVM puts around inline PTX. */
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
