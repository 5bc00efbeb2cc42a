/** The ways into a simulated job, and out of it. The ranks run dist/, so these tests need a build. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, it, vi } from "vitest";
import { TilecError } from "../../../core/errors.js";
import { packageRoot } from "../../../core/package.js";
import * as dist from "../../../runtime/ranks/index.js";
import { fails, runProgram, succeeds, tilec } from "../../support/cli.js";
import { scratchFolder } from "../../support/scratch.js";

/** The body starts on line 5. The interface is there for the transpiler to drop, so that lines need the source map. */
function script(body: string): string {
  const head = `import { kernel, launch } from "tilec"; import * as t from "tilec/lang"; import * as dist from "tilec/dist";
interface Unused {
}
const world = dist.init();\n`;
  return join(scratchFolder({ "step.ts": head + body }), "step.ts");
}

const failureOf = (job: Promise<unknown>): Promise<TilecError & { rank?: number }> =>
  job.then(
    () => expect.unreachable("the job has succeeded"),
    (error) => error,
  );

describe("dist.simulate", () => {
  it("gives each rank's default export, with its arguments, teams and strided views", async () => {
    const path = script(`const x = dist.symmetric([2, 2]);
x.select(1, 1).copyFrom([world.rank, Number(process.argv[2])]);
dist.allReduce(x, x, "sum", { team: dist.splitGrid(world, 2).column });
export default [...x.permute([1, 0]).toArray()].join();`);
    const results = await dist.simulate(pathToFileURL(path), { ranks: 4, args: ["5"] });
    expect(results).toEqual(["0,0,2,10", "0,0,4,10", "0,0,2,10", "0,0,4,10"]);
  });

  it("compiles a kernel once for all ranks", async () => {
    const path = script(`const x = dist.symmetric([32]);
launch(kernel((x, value) => t.store(x, [0], t.load(x, [0], [32]) + value)), [1], [x, world.rank + 0.5]);
dist.allReduce(x, x, "sum");
const { createRequire } = await import("node:module");
const isKoffi = (path: string) => path.includes("koffi");
export default [x.toArray()[31], Object.keys(createRequire(import.meta.url).cache).some(isKoffi)];`);
    vi.stubEnv("TILEC_CACHE_DIR", scratchFolder());
    const results = await dist.simulate<[number, boolean]>(path, { ranks: 3, device: "sim:sm_80" });
    vi.unstubAllEnvs();
    expect(results.map(([sum]) => sum)).toEqual([4.5, 4.5, 4.5]);
    expect(results.filter(([, hasLoadedLlvm]) => hasLoadedLlvm)).toHaveLength(1);
  });

  it("rejects with a rank's TilecError, while the others wait", async () => {
    const path = script(`if (world.rank === 1) dist.barrier({ team: 7 });\ndist.barrier();`);
    const error = await failureOf(dist.simulate(path, { ranks: 2 }));
    expect(error).toBeInstanceOf(TilecError);
    expect(error).toMatchObject({ code: "bad-team", rank: 1, location: { file: path, line: 5 } });
    expect(error.message).toBe(`rank 1: barrier() got a team that this rank is not in (team: 7)\nhint: ${error.hint}`);
  });

  it.each([
    ["process.exit(0)", "rank-failed", "rank 1: the script exited with status 0 before dist.finalize()"],
    ["process.exitCode = 3", "rank-failed", "rank 1: the script exited with status 3"],
    ["await new Promise(() => {})", undefined, "rank 1: a top-level await waits for something"],
    ["void Promise.reject(new Error('late'))", undefined, "rank 1: late"],
    ["void 0", "ranks-disagree", "rank 1 has reached the end of the script"],
    ["dist.symmetric([1])", "ranks-disagree", "step.ts:5:"],
    ["await dist.simulate(import.meta.url, { ranks: 2 })", "ranks-started", "cannot simulate ranks of its own"],
  ])("ends the job when a rank does `%s`", async (act, code, message) => {
    const error = await failureOf(
      dist.simulate(script(`if (world.rank === 1) ${act};\nelse dist.barrier();`), { ranks: 2 }),
    );
    expect(error.message).toContain(message);
    expect(error.code).toBe(code);
  });

  it("stops a rank that never takes a turn, when another fails or the caller aborts", async () => {
    const path = script(
      `if (world.rank === 1) throw new RangeError("no");\nAtomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`,
    );
    const [failed, aborted] = await Promise.all([
      failureOf(dist.simulate(path, { ranks: 2 })),
      failureOf(dist.simulate(path, { ranks: 1, signal: AbortSignal.timeout(500) })),
    ]);
    expect(failed).toMatchObject({
      name: "RangeError",
      message: "rank 1: no",
      stack: expect.stringContaining("step.ts:5:"),
    });
    expect(aborted.name).toBe("TimeoutError");
  });

  it.each<[unknown, unknown, string]>([
    ["absent.ts", { ranks: 2 }, "file-not-found"],
    [() => 1, { ranks: 2 }, "bad-argument"],
    ["a.ts", undefined, "bad-option"],
    ["a.ts", { ranks: 0 }, "bad-option"],
    ["a.ts", { ranks: 2.5 }, "bad-option"],
    ["a.ts", { ranks: 2, args: [1] }, "bad-option"],
    ["a.ts", { ranks: 2, ranksPerMachine: 0 }, "bad-option"],
    ["a.ts", { ranks: 2, device: "cpu" }, "unsupported-on-device"],
    ["a.ts", { ranks: 2, device: "sim:gfx942" }, "unsupported-on-device"],
  ])("refuses %s with %j", async (path, options, code) => {
    await expect(dist.simulate(path as string, options as dist.SimulateOptions)).rejects.toMatchObject({ code });
  });

  it("refuses a script that has a copy of tilec of its own", async () => {
    const library = JSON.stringify(join(packageRoot(), "dist", "library.cjs"));
    const folder = scratchFolder({ "copy.cjs": `require(${library})(require, "file://" + ${library}).dist().init();` });
    await expect(dist.simulate(join(folder, "copy.cjs"), { ranks: 1 })).rejects.toThrow("another copy of tilec");
  });

  it("names a syntax error in the script", async () => {
    const error = await failureOf(dist.simulate(script("const = 1;"), { ranks: 2 }));
    expect(error).toMatchObject({ code: "syntax-error", message: expect.stringContaining("step.ts:5:7") });
  });

  it.runIf(process.platform === "linux")("leaves no process behind for each rank", async () => {
    const countChildren = () =>
      readdirSync("/proc/self/task")
        .flatMap((task) => readFileSync(`/proc/self/task/${task}/children`, "utf8").split(" "))
        .filter(Boolean).length;
    const before = countChildren();
    await dist.simulate(script(""), { ranks: 3 });
    expect(countChildren()).toBeLessThanOrEqual(before + 1);
  });

  it("works in a program that Node reads from its command line", async () => {
    const program = `import { simulate } from "tilec/dist";
console.log((await simulate(${JSON.stringify(script("export default world.rank;"))}, { ranks: 2 })).join());`;
    expect(await succeeds(runProgram(process.execPath, ["--input-type=module", "-e", program]))).toBe("0,1\n");
  });
});

describe.each(["ref", "sim:sm_80"])("a kernel on %s", (device) => {
  /** The body starts on line 7. */
  const launching = (body: string): string =>
    script(`import { u64 } from "tilec";
const step = kernel((flags) => {
${body}
});
launch(step, [1], [dist.symmetric([2], { dtype: u64 })]);`);

  it("is told the lines of collectives that differ", async () => {
    const path = launching("if (dist.rank() === 0) dist.sync();\nelse dist.barrier();");
    const { code, message } = await failureOf(dist.simulate(path, { ranks: 2, device }));
    expect(code).toBe("ranks-disagree");
    expect(message).toMatch(/rank 0, in block 0 of \w+, calls sync\(\)\n.*step.ts:7:/);
    expect(message).toMatch(/rank 1, in block 0 of \w+, calls barrier\(\)\n.*step.ts:8:/);
  });

  it("does not wait for a negative bound", async () => {
    const path = launching(`dist.waitSignal(flags, [0], -1);
for (let step = 0; step < 3; step++) {
  dist.waitSignal(flags, [0], step - 1);
  dist.waitSignal(flags, [0], step - 1, { until: ">" });
  dist.signal(flags, [0], step + 1, 1 - dist.rank());
}
dist.waitSignal(flags, [0], dist.size() + 1, { until: ">" });`);
    const { message } = await failureOf(dist.simulate(path, { ranks: 2, device }));
    expect(message).toMatch(/is 3, and must be >= 4\n.*step.ts:13:/);
  });

  it("is told the line of a wait that never ends, and what its flag holds", async () => {
    const path = launching(
      'dist.signal(flags, [1], 1, 0, { update: "add" });\nif (dist.rank() === 0) dist.waitSignal(flags, [1], 3);',
    );
    const { code, message } = await failureOf(dist.simulate(path, { ranks: 2, device }));
    expect(code).toBe("deadlock");
    expect(message).toMatch(/rank 0, .* flag 1 of .* is 2, and must be >= 3\n.*step.ts:8:/);
    expect(message).toContain("rank 1 has reached the end of the script");
  });
});

describe("tilec run --ranks", () => {
  it("prints whole lines, and loses none when the job fails", async () => {
    const path =
      script(`for (let i = 0; i < 5000; i++) for (const part of [world.rank, " ", i, "\\n"]) process.stdout.write(String(part));
dist.barrier();
process.stdout.write("last " + process.argv[2]);
if (world.rank === 1) throw new Error("no");`);
    const { status, stdout, stderr } = await tilec(["run", "--ranks", "2", path, "--", "word"]);
    const lines = stdout.split("\n");
    for (const rank of [0, 1]) {
      expect(lines.filter((line) => line.startsWith(`${rank} `))).toEqual(
        Array.from({ length: 5000 }, (_, i) => `${rank} ${i}`),
      );
    }
    expect(lines.slice(10_000)).toEqual(["last word", "last word", ""]);
    expect({ status, stderr }).toEqual({ status: 1, stderr: `error: rank 1: no\n  --> ${path}:8:29\n` });
  });

  it.each(["process.exit(7)", "process.exitCode = 7"])(
    "exits with the status of a rank that does `%s`",
    async (act) => {
      const { status } = await tilec(["run", "--ranks", "2", script(`if (world.rank === 1) ${act};`)]);
      expect(status).toBe(7);
    },
  );

  it.each([
    ["dist.waitSignal(flags, [0], 3)", '{ update: "add" }'],
    ['dist.waitSignal(flags, [0], 1, { until: "==" })', 'wait with ">="'],
  ])("says why `%s` never ends", async (wait, hint) => {
    const path = script(`import { u64 } from "tilec";
const step = kernel((flags) => { dist.signal(flags, [0], 2, 0); if (dist.rank() === 0) ${wait}; });
launch(step, [1], [dist.symmetric([1], { dtype: u64 })]);`);
    expect(await fails(tilec(["run", "--ranks", "2", "--device", "ref", path]))).toContain(hint);
  });

  it("shows the lines of a deadlock", async () => {
    const path = script(
      `const pair = dist.split(world, { size: 2 });\ndist.barrier({ team: world.rank === 0 ? world : pair });`,
    );
    const message = await fails(tilec(["run", "--ranks", "2", path]));
    expect(message).toContain(
      `rank 0, on the host, waits for rank 1 in barrier(), on the world\n  --> ${path}:6:6\n 6 | dist.barrier(`,
    );
    expect(message).toContain("rank 1, on the host, waits for rank 0 in barrier(), on the team of ranks 0 and 1");
  });
});

describe("with no simulation", () => {
  it("ref is a world of one rank, again and again", () => {
    for (const value of [3, 4]) {
      expect(dist.init({ device: "ref" })).toMatchObject({ rank: 0, size: 1 });
      const from = dist.symmetric([1]);
      const to = dist.symmetric([1]);
      from.copyFrom([value]);
      dist.allGather(to, from);
      expect([...to.toArray()]).toEqual([value]);
      dist.finalize();
    }
  });

  it("one of several processes cannot use it", () => {
    vi.stubEnv("OMPI_COMM_WORLD_SIZE", "2");
    expect(() => dist.init({ device: "ref" })).toThrow("tilec run --ranks 2");
    vi.unstubAllEnvs();
  });
});
