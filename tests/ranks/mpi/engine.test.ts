/** What is special to ranks on Open MPI. `suite.test.ts` checks the operations themselves, on every engine. */
import { mkdirSync } from "node:fs";
import { machine } from "node:os";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { runTool } from "../../../core/tools.js";
import { coresPerRank } from "../../../runtime/devices/cpu/threads.js";
import { oneSidedComponents } from "../../../runtime/ranks/mpi/parameters.js";
import { isFullTier } from "../../ops/tiers.js";
import { fails, succeeds, tilec } from "../../support/cli.js";
import { LOOPBACK } from "../../support/loopback.js";
import { hasMpi, mpirun, type MpiOptions } from "../../support/mpi.js";
import { scratchFolder } from "../../support/scratch.js";
import { hasTools } from "../../support/tools.js";

const TIMEOUT = 120_000;
const program = (name: string): string => `tests/ranks/mpi/programs/${name}.ts`;
const inFullTier = <Case>(...cases: Case[]): Case[] => (isFullTier ? cases : []);

interface Printed {
  readonly rank: number;
  readonly name: string;
  readonly code: string;
  readonly message: string;
}

/** Gives the errors that a program has printed for one of its cases. */
function errorsIn(stdout: string): (name: string) => Printed[] {
  const lines = stdout.split("\n").filter((line) => line.startsWith("{"));
  const errors = lines.map((line) => JSON.parse(line) as Printed);
  return (name) => errors.filter((error) => error.name === name);
}

describe.runIf(hasMpi())("ranks on Open MPI", { timeout: TIMEOUT }, () => {
  const inPieces = { TILEC_MPI_MESSAGE_BYTES: "1000" };
  const withoutF16c = process.arch === "x64" ? { TILEC_CPU_DISABLE: "f16c" } : {};

  it.each<[string, string, number, MpiOptions]>([
    ["numbers", "in pieces", 2, { env: inPieces }],
    ["blocks", "on one machine", 2, {}],
    ["blocks", "over TCP", 2, { ranksPerMachine: 1 }],
    ...inFullTier<[string, string, number, MpiOptions]>(
      ["numbers", "with no instructions for f16", 2, { env: withoutF16c }],
      ["blocks", "on two machines of two ranks", 4, { ranksPerMachine: 2, env: inPieces }],
    ),
  ])("gets its %s right %s", async (name, _, ranks, options) => {
    expect(await succeeds(mpirun(ranks, [program(name)], options))).toBe("ok\n".repeat(ranks));
  });

  it("is a world of one with no mpirun", async () => {
    expect(await succeeds(tilec(["run", "--device", "cpu", program("blocks")], { env: LOOPBACK }))).toBe("ok\n");
  });

  it("joins MPI that the program has started, and leaves it running", async () => {
    expect(await succeeds(mpirun(2, [program("own-init")]))).toBe("MPI_Finalize gave 0\n".repeat(2));
  });

  it("falls back to one-sided calls, with a warning, where no memory can be shared", async () => {
    const env = { OMPI_MCA_osc_sm_backing_directory: join(scratchFolder(), "absent") };
    const { status, stdout, stderr } = await mpirun(2, [program("unshared")], { env });
    expect({ status, stdout }, stderr).toEqual({ status: 0, stdout: "ok\nok\n" });
    expect(stderr.match(/\[unshared-heap\]/g)).toHaveLength(1);
  });

  it.runIf(isFullTier)("says what to pass if MPI cannot reach a peer's memory", async () => {
    const { status, stderr } = await mpirun(2, [program("unshared")], {
      ranksPerMachine: 1,
      env: { OMPI_MCA_osc: "sm" },
    });
    expect(status).toBe(1);
    expect(stderr).toMatch(/error\[driver-error\]: MPI has no one-sided component[^]*--mca osc sm,pt2pt/);
  });

  it.each([undefined, ...inFullTier(1)])(
    "shows both calls of ranks that disagree (%s a machine)",
    async (ranksPerMachine) => {
      const { status, stdout } = await mpirun(2, [program("mismatches")], { ranksPerMachine });
      expect(status).toBe(1);
      const of = errorsIn(stdout);
      const calls = {
        name: /0 calls sync\(\)\n.*1 calls barrier\(\)/,
        count: /into 4 of f32\n.*into 5 of f32\n.*mismatches.ts:9:40\n/,
        dtype: /into 8 of f32\n.*into 8 of i32/,
        operation: /"sum".*\n.*"max"/,
        root: /tensor 2, 0\).*\n.*tensor 2, 1\)/,
        tensors: /\(symmetric tensor 1, .*\n.*\(symmetric tensor 1 from element 4, /,
        finalize: /0 calls allReduce.*\n.*1 calls finalize\(\) at .*mismatches.ts:\d+/,
      };
      for (const [name, message] of Object.entries(calls)) {
        const error = { code: "ranks-disagree", message: expect.stringMatching(message) as unknown };
        expect(of(name), name).toMatchObject([error, error]);
      }
      expect(of("agreeing")).toEqual([]);
      expect(of("blocks")).toMatchObject([{ rank: 0, code: "ranks-disagree" }]);
      expect(of("teams")[0].message).toMatch(/allReduce.*on the team of ranks 0, 1\n.*finalize\(\).*on the world/);
      expect(of("afterwards")[0].code).toBe("rank-failed");
    },
  );

  it.each([undefined, ...inFullTier(1)])(
    "tells a deadlock from a slow rank (%s a machine)",
    async (ranksPerMachine) => {
      const { status, stdout } = await mpirun(2, [program("deadlocks")], { ranksPerMachine });
      expect(status).toBe(1);
      const of = errorsIn(stdout);
      expect(of("late")).toEqual([]);
      expect(stdout).toContain("waiting for flag 2");
      expect(of("assertion")).toMatchObject([{ code: "assertion-failed" }, { code: "assertion-failed" }]);
      const waits = /0 waits for a signal: flag 2 of symmetric tensor 1 is 0, and must be >= 1\n.*1 calls finalize/;
      const error = { code: "deadlock", message: expect.stringMatching(waits) as unknown };
      expect(of("never")).toMatchObject([error, error]);
      expect(of("never").find(({ rank }) => rank === 0)?.message).toContain("dist.waitSignal(flags, [at], 1)");
      expect(of("afterwards")[0].message).toContain("every rank waits");
    },
  );

  it.each<[string, string, number, RegExp]>([
    ["after", "throw", 1, /the last words/],
    ["after", "0", 1, /rank 1 exited before dist.finalize/],
    ...inFullTier<[string, string, number, RegExp]>(
      ["after", "kill", 137, /signal 9/],
      ["before", "throw", 1, /the last words/],
      ["before", "kill", 137, /signal 9/],
    ),
  ])("ends the job when a rank dies %s init (%s)", async (when, how, wanted, message) => {
    const { status, stdout, stderr } = await mpirun(2, [program("death"), when, how]);
    expect(status, stderr).toBe(wanted);
    expect(stdout + stderr).toMatch(message);
    expect(stdout).not.toContain("survived");
  });

  it.runIf(process.platform === "linux")("ends the job when a rank leaves quietly before any has begun", async () => {
    const { status, stdout, stderr } = await mpirun(2, [program("death"), "before", "0"]);
    expect(status).not.toBe(0);
    expect(stdout + stderr).toMatch(/exited before dist.init|did not call "init"/);
  });
});

describe("finding MPI", { timeout: TIMEOUT }, () => {
  const initWith = (TILEC_MPI: string) =>
    fails(tilec(["run", "--device", "cpu", program("death")], { env: { TILEC_MPI } }));

  it("names simulated ranks if there is none", async () => {
    expect(await initWith(scratchFolder())).toMatch(/error\[library-missing\]: TILEC_MPI is [^]*tilec run --ranks/);
  });

  it.runIf(hasTools("clang") && process.platform === "linux")(
    "looks where Debian keeps it, and refuses another MPI",
    async () => {
      const source = `int MPI_Get_library_version(char *text, int *length) {
      __builtin_memcpy(text, "MPICH Version:\\t4.0.2\\nmore", 26);
      return 0;
    }`;
      const folder = scratchFolder({ "other.c": source });
      const libraries = join(folder, "lib", `${machine()}-linux-gnu`);
      mkdirSync(libraries, { recursive: true });
      runTool("clang", ["-shared", "-fPIC", join(folder, "other.c"), "-o", join(libraries, "libmpi.so")]);
      expect(await initWith(folder)).toContain("is MPICH Version: 4.0.2, whose binary interface");
    },
  );
});

it("switches pt2pt back on, and leaves any other choice of components alone", () => {
  expect(oneSidedComponents([undefined, "# osc = sm\npml = ^ucx\nosc = ^ucx,pt2pt\n"])).toBe("^ucx");
  expect(oneSidedComponents(["osc=^pt2pt"])).toBe("");
  expect(oneSidedComponents(["osc = ucx", "osc = ^ucx,pt2pt"])).toBeUndefined();
  expect(oneSidedComponents([undefined])).toBeUndefined();
});

it("divides a machine's cores among its ranks", () => {
  const four = { OMPI_COMM_WORLD_LOCAL_SIZE: "4" };
  expect(coresPerRank({}, 16, Infinity)).toBe(16);
  expect(coresPerRank(four, 16, Infinity)).toBe(4);
  expect(coresPerRank(four, 16, 2)).toBe(0.5);
});
