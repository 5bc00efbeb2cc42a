/** The engine of `cuda` devices, against the stand-ins for NVSHMEM and the driver, and against the real library. */
import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { capture, f32, getDevice, i32, kernel, launch, maxActiveClusters, u8, zeros, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { DTYPE_NAMES } from "../../../core/dtypes.js";
import { loadKoffi } from "../../../core/ffi.js";
import { requireNvshmem } from "../../../core/nvshmem.js";
import { packageRoot } from "../../../core/package.js";
import { dtypesWanted, REDUCTIONS, WORLD } from "../../../core/ranks/model.js";
import { current } from "../../../runtime/ranks/job.js";
import { blankAttributes, blankId } from "../../../runtime/ranks/nvshmem/bootstrap.js";
import { CONSTANTS, EXCHANGE, FUNCTIONS } from "../../../runtime/ranks/nvshmem/library.js";
import { reductionName } from "../../../runtime/ranks/nvshmem/team.js";
import { CudaStandIn } from "../../runtime/stand-in/cuda.js";
import { buildNvshmemStandIn, hasNvshmemStandIn } from "../../runtime/stand-in/nvshmem.js";
import { error } from "../../runtime/support.js";
import { runProgram, type Finished } from "../../support/cli.js";
import { hasMpi, mpirunCommand } from "../../support/mpi.js";
import { scratchFolder } from "../../support/scratch.js";

const ASSERTION_FAILED = 710;
const RUN = [join(packageRoot(), "dist/cli.js"), "run"];
const SCRIPT = join(packageRoot(), "tests/ranks/nvshmem/rank.ts");

/** With one, the real library would go on to use a card. */
function hasRealDriver(): boolean {
  try {
    return Boolean(loadKoffi().load("libcuda.so.1"));
  } catch {
    return false;
  }
}

describe.runIf(hasNvshmemStandIn())("NVSHMEM's host library", () => {
  const realLibrary = requireNvshmem("host");
  let driver: CudaStandIn;
  let env: ReturnType<typeof buildNvshmemStandIn>;
  let standIn: CudaStandIn["library"];
  /** For each kernel that has run, whether NVSHMEM had initialised its module. */
  const wasInitialized: boolean[] = [];
  let failure: Error | undefined;

  beforeAll(() => {
    driver = new CudaStandIn({ capability: 90, architecture: "sm_90a", devices: 2 });
    env = buildNvshmemStandIn(driver.path);
    standIn = loadKoffi().load(join(env.TILEC_NVSHMEM, "libnvshmem_host.so.3"));
    const hasInitialized = standIn.func("bool standInHasInitialized(const char *)");
    const texts: string[] = [];
    // tests/ranks/linked runs such kernels. Here it matters only how they are loaded and launched.
    driver.attach({
      load: (_, image) => texts.push(loadKoffi().decode.string(image)) - 1,
      find(id, name) {
        const list = new RegExp(`\\.entry ${name}\\(([^)]*)\\)`).exec(texts[id])![1];
        const sizes = [...list.matchAll(/\.param \.[a-z](\d+)/g)].map(([, bits]) => Number(bits) / 8);
        return { id, parameters: sizes.map((bytes, i) => ({ offset: 8 * i, bytes })) };
      },
      run(id) {
        wasInitialized.push(hasInitialized(texts[id]));
        if (failure) throw failure;
        return 0;
      },
      statusOf: () => ASSERTION_FAILED,
    });
  });

  describe("as tilec binds it", () => {
    const declared = (name: string): string => standIn.func("const char *standInDeclaration(const char *)")(name);

    it("has the headers' signatures and constants", () => {
      const reductions = (["reduce", "reducescatter"] as const).map(
        (operation) => [reductionName({ dtype: "f16", reduction: "sum" }, operation), EXCHANGE] as const,
      );
      for (const [name, signature] of [...Object.entries(FUNCTIONS), ...reductions]) {
        expect(signature.join(" ").replaceAll("buffer", "u64"), name).toBe(declared(name));
      }
      for (const [name, value] of Object.entries({ ...CONSTANTS, NVSHMEM_TEAM_WORLD: WORLD })) {
        expect(String(value), name).toBe(declared(name));
      }
    });

    it("starts its structures as the headers' initialisers do", () => {
      const attributes = new Uint8Array(1024);
      const id = new Uint8Array(1024);
      const sizes = new BigUint64Array(2);
      standIn.func("void standInInitializers(void *, void *, void *)")(attributes, id, sizes);
      expect(blankAttributes()).toEqual(attributes.slice(0, Number(sizes[0])));
      expect(blankId()).toEqual(id.slice(0, Number(sizes[1])));
    });

    it("names only functions that the real library exports", () => {
      const reductions = DTYPE_NAMES.flatMap((dtype) =>
        REDUCTIONS.filter((reduction) => !dtypesWanted(reduction, dtype)).map((reduction) => ({ dtype, reduction })),
      );
      expect(reductions).toHaveLength(8 * 7 + 4 * 4 + 3);
      const names = reductions.flatMap((call) => [reductionName(call, "reduce"), reductionName(call, "reducescatter")]);
      const real = loadKoffi().load(realLibrary);
      for (const name of [...Object.keys(FUNCTIONS), ...names]) real.func(name, "void", []);
      expect(() => real.func("nvshmemx_collective_launch", "void", [])).toThrow(/Cannot find/);
    });
  });

  describe("between processes", () => {
    const byId = (scene: string, size: number, more: NodeJS.ProcessEnv = {}): Promise<Finished[]> => {
      const idFile = join(scratchFolder(), "id");
      const start = (rank: number) =>
        runProgram("timeout", ["60", process.execPath, ...RUN, SCRIPT, scene, idFile, `${rank}`, `${size}`], {
          env: { ...env, ...more },
        });
      return Promise.all(Array.from({ length: size }, (_, rank) => start(rank)));
    };
    const byMpi = (scene: string, size: number, more: NodeJS.ProcessEnv = {}) =>
      mpirunCommand(size, [process.execPath, ...RUN, "--device", "cuda", SCRIPT, scene], { env: { ...env, ...more } });

    it("agrees with JavaScript on three ranks that a unique id has joined", async () => {
      const stdouts = [0, 1, 2].map((rank) => `rank ${rank} opened ${rank} for cuda:${rank}\n`);
      expect(await byId("collectives", 3)).toEqual(stdouts.map((stdout) => ({ status: 0, stdout, stderr: "" })));
    });

    it.runIf(hasMpi())("agrees with JavaScript under mpirun, where each rank opens only its own card", async () => {
      const { status, stdout, stderr } = await byMpi("collectives", 2);
      expect(status, stderr).toBe(0);
      expect(stdout.trim().split("\n").sort()).toEqual(["rank 0 opened 0 for cuda:0", "rank 1 opened 1 for cuda:1"]);
    });

    it.runIf(hasMpi())("ends the job under mpirun when a rank throws", async () => {
      const { status, stdout, stderr } = await byMpi("throws", 2);
      expect({ status, stdout: stdout.includes("opened") }).toEqual({ status: 1, stdout: false });
      expect(stderr).toContain("rank 1 gives up");
    });

    it("ends the other ranks of the machine when one is killed, with no launcher", async () => {
      const [survivor] = await byId("isKilled", 2);
      expect(survivor.stderr).toContain("rank 1 has died, so rank 0 ends too");
      expect(survivor.status).not.toBe(0);
    });

    it.each([
      ["the GPU could not be set up", 1, "could not set up the GPU"],
      ["ranks share a GPU", 3, "several ranks share a GPU"],
    ])("does not take a status of 0 for success when %s", async (_, state, message) => {
      const [{ status, stderr }] = await byId("collectives", 1, { STAND_IN_STATUS: `${state}` });
      expect(stderr).toContain(message);
      expect(status).toBe(1);
    });

    describe.skipIf(hasRealDriver())("with the real library and its plug-ins", () => {
      const real = { TILEC_NVSHMEM: join(realLibrary, ".."), NVSHMEM_BOOTSTRAP_UID_SOCK_IFNAME: "lo" };

      function expectNoGpu({ status, stderr }: Finished): void {
        expect(stderr).toContain("NVSHMEM reached the other ranks, but could not set up the GPU");
        expect(status).toBe(1);
      }

      it("joins two ranks by a unique id, and then says that it has no GPU", async () => {
        (await byId("collectives", 2, real)).forEach(expectNoGpu);
      });

      it.runIf(hasMpi())("joins two ranks by MPI, and then says that it has no GPU", async () => {
        expectNoGpu(await byMpi("collectives", 2, real));
      });
    });
  });

  describe("in a world of one", () => {
    const meeting = kernel(function meeting(out: Tensor<i32, 1>) {
      dist.barrier();
      t.store(out, [0], t.full([1], dist.rank(), i32));
    });
    const asking = kernel(function asking(out: Tensor<i32, 1>) {
      t.store(out, [0], t.full([1], dist.rank(), i32));
    });

    function start(options?: dist.InitOptions): dist.Team {
      for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
      return dist.init(options);
    }

    afterEach(() => {
      if (current.job) dist.finalize();
      vi.unstubAllEnvs();
      wasInitialized.length = driver.launches.length = 0;
      expect(driver.violations()).toBe("");
    });

    it("takes the card that is named, and makes it the default", () => {
      expect(start({ device: "cuda:1" })).toEqual({ id: 0, rank: 0, size: 1 });
      expect(getDevice().name).toBe("cuda:1");
      expect(driver.library.func("int standInOpenContexts()")()).toBe(0b10);
    });

    it("refuses a bad invitation or setting", () => {
      start();
      const uniqueId = dist.uniqueId();
      dist.finalize();
      expect(() => start({ uniqueId })).toThrow(error("bad-option", /`size` must be/));
      expect(() => start({ uniqueId, rank: 2, size: 2 })).toThrow(error("bad-option", /from 0 to 1/));
      expect(() => start({ rank: 0, size: 1 })).toThrow(error("bad-option", /`uniqueId` must be/));
      expect(() => start({ uniqueId: "0".repeat(256), rank: 0, size: 1 })).toThrow(error("bad-option", /`uniqueId`/));
      expect(() => start({ uniqueId, rank: 0, size: 1, device: "ref" })).toThrow(
        error("unsupported-on-device", /unique id/),
      );
      vi.stubEnv("NVSHMEM_REDUCE_SCRATCH_SIZE", "64k");
      expect(() => start()).toThrow(error("bad-environment", /at least 512K/));
      vi.stubEnv("NVSHMEM_REDUCE_SCRATCH_SIZE", "0.5M");
      expect(start().size).toBe(1);
    });

    it("says which setting to raise when the heap or the teams run out, and goes on", () => {
      vi.stubEnv("NVSHMEM_SYMMETRIC_SIZE", "10000");
      vi.stubEnv("NVSHMEM_MAX_TEAMS", "7");
      const world = start();
      const first = dist.symmetric([6000], { dtype: u8 });
      expect(() => dist.symmetric([6000], { dtype: u8 })).toThrow(error("out-of-memory", /NVSHMEM_SYMMETRIC_SIZE/));
      first.dispose();
      expect(dist.symmetric([6000], { dtype: u8 }).toArray()).toEqual(new Uint8Array(6000));
      const team = dist.split(world, {});
      expect(() => dist.split(world, {})).toThrow(error("out-of-resources", /NVSHMEM_MAX_TEAMS/));
      dist.destroyTeam(team);
      expect(dist.split(world, {}).size).toBe(1);
    });

    it("takes tensors with no elements", () => {
      start();
      const none = dist.symmetric([0]);
      dist.broadcast(none, none, 0);
      expect(none.toArray()).toHaveLength(0);
      none.dispose();
    });

    it("refuses a collective whose offsets NVSHMEM cannot hold", () => {
      start();
      const call = { name: "allGather", team: WORLD, dtype: "f32", to: 0, from: 0, count: 2 ** 29 } as const;
      expect(() => current.job!.engine.collective(call, undefined)).toThrow(error("unsupported-on-device", /2 GiB/));
    });

    it("waits for a stream's collective before it frees the tensor", () => {
      start();
      const stream = getDevice().createStream();
      const from = dist.symmetric([2], { dtype: f32 });
      const to = dist.symmetric([2], { dtype: f32 });
      from.copyFrom([3, 4], { stream });
      dist.allGather(to, from, { stream });
      from.dispose();
      expect([...to.clone().toArray()]).toEqual([3, 4]);
    });

    it("initialises a module in each job, and launches cooperatively only a kernel that waits", () => {
      for (let job = 0; job < 2; job++) {
        start();
        const out = zeros([1], { dtype: i32 });
        launch(meeting, [1], [out]);
        launch(asking, [1], [out]);
        dist.finalize();
        expect(driver.live().module).toBeUndefined();
      }
      expect(wasInitialized).toEqual([true, true, true, true]);
      expect(driver.launches.map(({ isCooperative }) => isCooperative)).toEqual([true, undefined, true, undefined]);
    });

    it.each([{}, { cluster: [2] }])("says how many waiting blocks fit, with %j", (options) => {
      start();
      const args = [zeros([1], { dtype: i32 })] as const;
      const most = maxActiveClusters(meeting, args, options) * (options.cluster?.[0] ?? 1);
      launch(meeting, [most], args, options);
      const tooMany = () => launch(meeting, [most + 2], args, options);
      expect(tooMany).toThrow(error("grid-too-large", new RegExp(`can run ${most} of them at once`)));
      getDevice().synchronize();
      const cluster = options.cluster && [2, 1, 1];
      expect(driver.launches).toMatchObject([{ grid: [most, 1, 1], cluster, isCooperative: true, isDependent: false }]);
    });

    it("does not let a kernel that waits start early", () => {
      const early = kernel(function early() {
        arch.waitForPrerequisites();
        dist.barrier();
      });
      start();
      launch(early, [1], []);
      getDevice().synchronize();
      expect(driver.launches).toMatchObject([{ isCooperative: true, isDependent: false }]);
    });

    it("captures a kernel that has not run yet, and refuses a graph that outlives its team or its job", () => {
      const team = dist.split(start(), {});
      const out = zeros([1], { dtype: i32 });
      const ofKernel = capture(() => launch(meeting, [1], [out]));
      const ofTeam = capture(() => dist.barrier({ team }));
      ofKernel.replay();
      ofTeam.replay();
      dist.destroyTeam(team);
      expect(wasInitialized).toEqual([true]);
      expect(() => ofTeam.replay()).toThrow(error("bad-team", /destroyed/));
      dist.finalize();
      expect(() => ofKernel.replay()).toThrow(error("no-ranks", /finalize/));
      ofKernel.dispose();
      expect(driver.live().module).toBeUndefined();
    });

    it("names NVSHMEM's version when it refuses a module", () => {
      start();
      vi.stubEnv("STAND_IN_REFUSES_MODULES", "1");
      const refused = () => launch(asking, [1], [zeros([1], { dtype: i32 })]);
      expect(refused).toThrow(error("invalid-module", /NVSHMEM 3\.\d+\.\d+ refused the module of asking/));
      expect(driver.live().module).toBeUndefined();
    });

    // It comes last, since the context does no more work afterwards.
    it("reports a kernel's failed check, and cannot then finalize", () => {
      start();
      failure = new Error("a check has failed");
      launch(meeting, [1], [zeros([1], { dtype: i32 })]);
      expect(() => dist.finalize()).toThrow(error("launch-failed", /CUDA_ERROR_ASSERT[^]*has failed a check/));
      current.job = undefined;
    });
  });
});
