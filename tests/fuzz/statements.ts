/** Generated code as a tree of statements, which can be printed and shrunk. */

export interface Statement {
  readonly text: string;
  /** What follows in braces; two for `if` and `else`. */
  readonly blocks?: readonly (readonly Statement[])[];
  /** The first line in the braces, and what stands in place of the closing one. Shrinking keeps both. */
  readonly opening?: string;
  readonly closing?: string;
  /** A plainer statement that defines the same variable, for shrinking. */
  readonly simpler?: string;
}

export function linesOf(statements: readonly Statement[]): string[] {
  return statements.flatMap(({ text, blocks, opening, closing = "}" }) => {
    if (!blocks) return [text];
    const inner = blocks.flatMap((block, i) => [
      ...(i ? ["} else {"] : []),
      ...linesOf(block).map((line) => `  ${line}`),
    ]);
    return [`${text} {`, ...(opening ? [`  ${opening}`] : []), ...inner, ...closing.split("\n")];
  });
}

type Test = (block: readonly Statement[]) => boolean;

/** Drops or simplifies one statement at a time, last first, for as long as `stillFails` holds. */
function shrinkBlock(statements: readonly Statement[], stillFails: Test): readonly Statement[] {
  for (let i = statements.length - 1; i >= 0; i--) {
    const { blocks = [], simpler } = statements[i];
    const replacements = [[], ...(simpler ? [[{ text: simpler }]] : []), ...blocks];
    const smaller = replacements.map((items) => statements.toSpliced(i, 1, ...items)).find(stillFails);
    if (smaller) statements = smaller;
    else {
      blocks.forEach((_, j) => {
        const withBlock = (block: readonly Statement[]) =>
          statements.with(i, { ...statements[i], blocks: statements[i].blocks!.with(j, block) });
        statements = withBlock(shrinkBlock(blocks[j], (block) => stillFails(withBlock(block))));
      });
    }
  }
  return statements;
}

export function shrinkStatements(statements: readonly Statement[], stillFails: Test): readonly Statement[] {
  for (let before = ""; before !== linesOf(statements).join("\n");) {
    before = linesOf(statements).join("\n");
    statements = shrinkBlock(statements, stillFails);
  }
  return statements;
}
