/** One block of the grid (in a thread kernel, one thread) on its way through the program. */
import { internalError, unreachable } from "../../core/errors.js";
import { castScalar, fromBits, toBits } from "../../core/scalars.js";
import { kernelError } from "../diagnostics/index.js";
import { assertionMessage, formatTile } from "../ir/log.js";
import { isScaled } from "../ir/products.js";
import type { RankOp } from "../ir/ranks.js";
import { isSparse } from "../ir/sparsity.js";
import { rowMajorStrides } from "../ir/tile.js";
import type { AssumeOp, Block, ElementwisePtxOp, ExternalCallOp, ForOp, GpuOp, IfOp } from "../ir/tile.js";
import type { Op, TakeOp, Value, WhileOp } from "../ir/tile.js";
import type { AtomicOp } from "../ir/tile.js";
import type { BlockState, Task } from "./block.js";
import { numberIn, type Agent, type CopyQueue, type Environment, type Team } from "./agent.js";
import { mapElements, multiplyMatrices, valuesOf, zeroBits, type Elements } from "./elements.js";
import { runGpuOp } from "./gpu.js";
import { access } from "./memory.js";
import { Poll } from "./polling.js";
import { accessOnRank, atomicOnPeer, runGpuOpOnRank } from "./ranks/accesses.js";
import type { RankLink } from "./ranks/link.js";
import { runRankOp } from "./ranks/operations.js";
import { broadcast, concat, permute, pick, positions, reduce, repack, scan, type Combine } from "./shapes.js";
import { multiplyScaled } from "./scaled-products.js";
import { multiplySparse } from "./sparse-products.js";

type ControlOp = IfOp | ForOp | WhileOp | GpuOp | ElementwisePtxOp | ExternalCallOp | RankOp | RemoteAtomicOp;

type RemoteAtomicOp = AtomicOp & { readonly tensor: { readonly peer: Value } };

/** Whether the operation may pause. */
function isControl(op: Op): op is ControlOp {
  const { kind } = op;
  if (kind === "atomic") return op.tensor.peer !== undefined;
  return (
    kind === "if" ||
    kind === "for" ||
    kind === "while" ||
    kind === "gpu" ||
    kind === "inlinePtx" ||
    kind === "call" ||
    kind === "dist"
  );
}

/** Tensors have no real addresses here. Those that a kernel sees are this far apart, and none is 0. */
const TENSOR_SPACING = 2n ** 40n;

export class Frame implements Agent {
  readonly copies: CopyQueue = { open: [], committed: [] };

  constructor(
    readonly environment: Environment,
    readonly blockIndex: readonly number[],
    readonly block: BlockState,
    readonly team: Team,
    readonly thread: number,
    private readonly tiles: Map<Value, Elements>,
    public loop: Poll | undefined = undefined,
  ) {}

  fork(team: Team, thread = 0): Frame {
    return new Frame(this.environment, this.blockIndex, this.block, team, thread, new Map(this.tiles), this.loop);
  }

  private get link(): RankLink {
    const { link } = this.environment;
    if (!link) throw internalError("a kernel that uses tilec/dist is interpreted on no rank");
    return link;
  }

  readonly read = (value: Value): Elements => this.tiles.get(value) as Elements;

  private bind(values: readonly Value[], tiles: readonly Elements[]): void {
    for (let i = 0; i < values.length; i++) this.tiles.set(values[i], tiles[i]);
  }

  *run(block: Block, args: readonly Elements[] = []): Task<readonly Elements[]> {
    this.bind(block.params, args);
    for (const op of block.ops) this.bind(op.results, isControl(op) ? yield* this.control(op) : this.evaluate(op));
    return block.yields.map(this.read);
  }

  private *control(op: ControlOp): Task<readonly Elements[]> {
    switch (op.kind) {
      case "if":
        return yield* this.run(this.read(op.condition)[0] ? op.then : op.otherwise);
      case "for": {
        const { dtype } = op.trips;
        const trips = fromBits(dtype, this.read(op.trips)[0]);
        let carried: readonly Elements[] = op.inits.map(this.read);
        const first = op.first ? Number(this.read(op.first)[0]) : 0;
        for (let trip = first; trip < trips; trip++) {
          carried = yield* this.run(op.body, [[castScalar(trip, "i64", dtype)], ...carried]);
        }
        return carried;
      }
      case "while": {
        let [again, ...carried] = [op.condition, ...op.inits].map(this.read);
        const poll = new Poll(op, this.loop);
        this.loop = poll;
        while (again[0]) {
          [again, ...carried] = yield* this.run(op.body, carried);
          if (again[0] && poll.shouldPause(this.read)) yield [poll];
        }
        this.loop = poll.outer;
        return carried;
      }
      case "inlinePtx":
        if (op.fallback) return yield* this.run(op.fallback);
        throw kernelError("unsupported-on-target", "ref cannot run PTX", op.span, {
          hint: 'give inlinePtx() a `fallback`, or launch the kernel on a simulated GPU such as "sim:sm_80"',
        });
      case "call":
        if (op.fallback) return yield* this.run(op.fallback);
        throw kernelError(
          "unsupported-on-target",
          `ref links no bitcode, and so cannot call ${op.callee.name}`,
          op.span,
          {
            hint: 'give the function a `fallback`, or launch the kernel on "cpu" or a simulated GPU such as "sim:sm_80"',
          },
        );
      case "gpu":
        return yield* this.environment.link ? runGpuOpOnRank(this.link, this, op) : runGpuOp(this, op);
      case "dist":
        return yield* runRankOp(this.link, this, op);
      case "atomic":
        return yield* atomicOnPeer(this.link, this, op, numberIn(this, op.tensor.peer));
      default:
        return unreachable(op);
    }
  }

  private evaluate(op: Exclude<Op, ControlOp>): readonly Elements[] {
    const { read } = this;
    const [result] = op.results;
    switch (op.kind) {
      case "constant":
        return [broadcast([toBits(result.dtype, op.value)], [], result.shape)];
      case "iota": {
        const strides = result.shape.map((_, axis) => (axis === op.axis ? 1 : 0));
        return [positions(result.shape, strides).map((i) => castScalar(i, "i32", result.dtype))];
      }
      case "grid": {
        const extents = op.query === "blockIndex" ? this.blockIndex : this.environment.grid;
        return [[castScalar(extents[op.axis], "i64", result.dtype)]];
      }
      case "map": {
        const operands = op.args.map(read);
        const elements = mapElements(op, operands);
        this.environment.wraps?.check(op, operands, elements);
        return [elements];
      }
      case "broadcast":
        return [broadcast(read(op.source), op.source.shape, result.shape)];
      case "reshape":
        return [read(op.source)];
      case "permute":
        return [permute(read(op.source), op.source.shape, op.order)];
      case "slice": {
        const strides = rowMajorStrides(op.source.shape);
        return [pick(read(op.source), positions(result.shape, strides, op.start * strides[op.axis]))];
      }
      case "repack":
        return [repack(op, read(op.source))];
      case "concat":
        return [concat(op, op.parts.map(read))];
      case "take":
        return [this.take(op)];
      case "reduce":
        return reduce(op, op.inputs.map(read), this.combiner(op.combine));
      case "scan":
        return scan(op, op.inputs.map(read), this.combiner(op.combine));
      case "mma":
        if (isScaled(op)) return [multiplyScaled(op, read)];
        if (isSparse(op)) return [multiplySparse(op, [op.a, op.metadata, op.b, op.acc].map(read))];
        return [multiplyMatrices(op, read(op.a), read(op.b), read(op.acc))];
      case "load":
      case "store":
      case "gather":
      case "scatter":
      case "atomic":
        if (this.environment.link) return accessOnRank(this.link, this, op);
        return access(op, this.environment.memoryAt(read(op.tensor.address)[0]), read);
      case "address": {
        const [handle] = read(op.of.address);
        // The checks of a collective compare the addresses of two arguments, which may share an allocation.
        const place = this.environment.link?.placeOf(handle);
        return [[place?.region ? BigInt(place.address) : (BigInt(handle) + 1n) * TENSOR_SPACING]];
      }
      case "assume":
        return [this.assume(op)];
      case "print":
        this.environment.print(op.parts.map((x) => (typeof x === "string" ? x : formatTile(x, read(x)))).join(""));
        return [];
      case "assert":
        if (read(op.condition).every(Boolean)) return [];
        throw kernelError("assertion-failed", assertionMessage(op.message, this.blockIndex), op.span);
      default:
        return unreachable(op);
    }
  }

  private take({ source, indices, axis }: TakeOp): Elements {
    const elements = this.read(source);
    const strides = rowMajorStrides(source.shape);
    const rows = positions(indices.shape, strides.with(axis, 0));
    return (valuesOf("i32", this.read(indices)) as number[]).map((j, i) =>
      j >= 0 && j < source.shape[axis] ? elements[rows[i] + j * strides[axis]] : zeroBits(source.dtype),
    );
  }

  private assume({ source, divisor, span }: AssumeOp): Elements {
    const broken = valuesOf(source.dtype, this.read(source)).find((x) => BigInt(x) % BigInt(divisor) !== 0n);
    if (broken === undefined) return this.read(source);
    throw kernelError("assumption-failed", `${broken} was promised to be a multiple of ${divisor}`, span, {
      hint: "other devices do not check this promise, and may give wrong results when it is broken",
    });
  }

  /** A `combine` block is element-wise, so it can run on whole rows with its scalars repeated. */
  private combiner({ params, ops, yields }: Block): Combine {
    return (earlier, later) => {
      const shape = [earlier[0].length];
      const row = (value: Value): Elements => broadcast(this.read(value), shape, shape);
      this.bind(params, [...earlier, ...later]);
      for (const op of ops) {
        if (op.kind === "map") this.bind(op.results, [mapElements(op, op.args.map(row))]);
        else if (op.kind === "constant") this.bind(op.results, this.evaluate(op));
      }
      return yields.map(row);
    };
  }
}
