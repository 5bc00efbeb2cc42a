/** The order of a thread's instructions in a long formula. */
import { expect, it } from "vitest";
import { orderInStrips } from "../../compiler/thread/strips.js";
import { verifyThreadProgram } from "../../compiler/thread/verify.js";
import { threadProgram } from "./thread-programs.js";

/** `steps` operations, each over 64 elements, of which all share the first's inputs. */
const formula = (steps: number) =>
  threadProgram((b) => {
    const x = b.cast(b.index("thread", 0), "f32");
    let tile = Array.from({ length: 64 }, (_, i) => b.map("add", x, b.constant("f32", i + 1)));
    for (let step = 1; step < steps; step++) tile = tile.map((element) => b.map("mul", element, element));
  });

/** The most results that have been made and still wait for their use. */
function mostLive({ instructions }): number {
  const live = new Set();
  const counts = instructions.toReversed().map(({ args, results }) => {
    for (const { id } of results) live.delete(id);
    for (const { id, constant } of args) if (constant === undefined) live.add(id);
    return live.size;
  });
  return Math.max(...counts);
}

it("finishes a long formula sixteen results at a time", () => {
  const program = formula(20);
  const body = orderInStrips(program.body);
  verifyThreadProgram({ ...program, body }, "orderInStrips");
  expect(new Set(body.instructions)).toEqual(new Set(program.body.instructions));
  expect([mostLive(program.body), mostLive(body)]).toEqual([64, 17]);
});

it("leaves a short one as it is", () => {
  const { body } = formula(4);
  expect(orderInStrips(body)).toEqual(body);
});
