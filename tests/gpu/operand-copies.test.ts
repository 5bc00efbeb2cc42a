import { expect, it } from "vitest";
import { withoutOperandCopies } from "../../compiler/targets/nvidia/operand-copies.js";

const text = (...lines) => lines.map((line) => `\t${line}`).join("\n");
const inline = (...lines) => ["// begin inline asm", ...lines, "// end inline asm"];

it("reads operands from their sources, and keeps other copies", () => {
  const before = text("mov.b32 %r9, %r8;", "mov.b32 %r3, %r1;", "mov.b32 %r4, 0;", ...inline("op %r30, %r3, %r4;"));
  expect(withoutOperandCopies(before)).toBe(text("mov.b32 %r9, %r8;", "mov.b32 %r4, 0;", "op %r30, %r1, %r4;"));
});

it.each([
  ["an operand that is written", ["mov.b32 %r3, %r1;"], ["// updates %r3"]],
  ["a source that changes before it is read", ["mov.b32 %r3, %r1;", "mov.b32 %r1, 7;"], []],
  ["an operand that is read elsewhere", ["use %r3;", "mov.b32 %r3, %r1;"], []],
  ["a source of another type", ["mov.b32 %r3, %f1;"], []],
  ["a copy in another block", ["mov.b32 %r3, %r1;", "next:"], []],
])("keeps the copy for %s", (_, copies, notes) => {
  expect(withoutOperandCopies(text(...copies, ...inline(...notes, "op %r3;")))).toBe(text(...copies, "op %r3;"));
});
