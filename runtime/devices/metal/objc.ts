/** The Objective-C runtime, and the messages of Foundation and Metal that tilec sends through it. */
import type { LibraryHandle, TypeObject } from "koffi";
import { TilecError } from "../../../core/errors.js";
import { loadKoffi, type Koffi } from "../../../core/ffi.js";
import { messageOf } from "../../checks.js";

/** An object or a class. */
export type Id = bigint;

export interface Size {
  readonly width: number;
  readonly height: number;
  readonly depth: number;
}

export interface Range {
  readonly location: number;
  readonly length: number;
}

/** What each type is in JavaScript. koffi gives a 64-bit integer as a number wherever that is exact. */
interface Values {
  void: void;
  bool: boolean;
  id: Id;
  "id?": Id | null;
  pointer: bigint;
  bytes: Uint8Array;
  string: string;
  selector: Id;
  NSUInteger: number;
  NSInteger: number;
  double: number;
  uint8_t: number;
  MTLSize: Size;
  NSRange: Range;
  "NSError **": [Id | null];
}

/** The result and then the arguments. What a selector that starts with `new` gives must be released. */
export const MESSAGES = {
  new: ["id"],
  retain: ["id"],
  release: ["void"],
  "respondsToSelector:": ["bool", "selector"],
  "stringWithUTF8String:": ["id", "string"],
  UTF8String: ["string"],
  integerValue: ["NSInteger"],
  localizedDescription: ["id"],

  name: ["id"],
  "supportsFamily:": ["bool", "NSInteger"],
  maxThreadgroupMemoryLength: ["NSUInteger"],
  maxBufferLength: ["NSUInteger"],
  recommendedMaxWorkingSetSize: ["NSUInteger"],
  newCommandQueue: ["id?"],
  "newBufferWithLength:options:": ["id?", "NSUInteger", "NSUInteger"],
  "newLibraryWithSource:options:error:": ["id?", "id", "id", "NSError **"],
  "newComputePipelineStateWithFunction:error:": ["id?", "id", "NSError **"],

  "setLanguageVersion:": ["void", "NSUInteger"],
  "setMathMode:": ["void", "NSInteger"],
  "setMathFloatingPointFunctions:": ["void", "NSInteger"],
  "newFunctionWithName:": ["id?", "id"],
  maxTotalThreadsPerThreadgroup: ["NSUInteger"],
  threadExecutionWidth: ["NSUInteger"],
  contents: ["pointer"],
  length: ["NSUInteger"],
  storageMode: ["NSUInteger"],
  hazardTrackingMode: ["NSUInteger"],
  gpuAddress: ["NSUInteger"],

  commandBuffer: ["id?"],
  computeCommandEncoder: ["id?"],
  blitCommandEncoder: ["id?"],
  commit: ["void"],
  waitUntilCompleted: ["void"],
  status: ["NSUInteger"],
  error: ["id?"],
  GPUStartTime: ["double"],
  GPUEndTime: ["double"],

  "setComputePipelineState:": ["void", "id"],
  "setBytes:length:atIndex:": ["void", "bytes", "NSUInteger", "NSUInteger"],
  "setThreadgroupMemoryLength:atIndex:": ["void", "NSUInteger", "NSUInteger"],
  "useResource:usage:": ["void", "id", "NSUInteger"],
  "dispatchThreadgroups:threadsPerThreadgroup:": ["void", "MTLSize", "MTLSize"],
  "fillBuffer:range:value:": ["void", "id", "NSRange", "uint8_t"],
  "copyFromBuffer:sourceOffset:toBuffer:destinationOffset:size:": [
    "void",
    "id",
    "NSUInteger",
    "id",
    "NSUInteger",
    "NSUInteger",
  ],
  endEncoding: ["void"],
} as const satisfies Record<string, readonly [keyof Values, ...(keyof Values)[]]>;

type Selector = keyof typeof MESSAGES;
type ValuesOf<Types> = { [Position in keyof Types]: Values[Types[Position] & keyof Values] };
type ArgumentsOf<S extends Selector> = (typeof MESSAGES)[S] extends readonly [unknown, ...infer Rest]
  ? ValuesOf<Rest>
  : never;
type ResultOf<S extends Selector> = Values[(typeof MESSAGES)[S][0]];

type Libraries = Readonly<Record<"runtime" | "Foundation" | "CoreGraphics" | "IOKit" | "Metal", LibraryHandle>>;

function loadLibraries(): Libraries {
  const { TILEC_LIBMETAL } = process.env;
  if (!TILEC_LIBMETAL && process.platform !== "darwin") throw new TilecError("no-driver", "Metal needs macOS");
  const koffi = loadKoffi();
  const load = (path: string): LibraryHandle => koffi.load(TILEC_LIBMETAL || path);
  const framework = (name: string): LibraryHandle => load(`/System/Library/Frameworks/${name}.framework/${name}`);
  try {
    return {
      runtime: load("/usr/lib/libobjc.A.dylib"),
      Foundation: framework("Foundation"),
      // `MTLCreateSystemDefaultDevice` gives nil to a process that has not loaded this.
      CoreGraphics: framework("CoreGraphics"),
      IOKit: framework("IOKit"),
      Metal: framework("Metal"),
    };
  } catch (cause) {
    throw new TilecError("no-driver", `Metal does not load: ${messageOf(cause)}`, { cause });
  }
}

function cTypes(): Record<keyof Values, string | TypeObject | ReturnType<Koffi["inout"]>> {
  const koffi = loadKoffi();
  return {
    void: "void",
    bool: "bool",
    id: "void *",
    "id?": "void *",
    pointer: "void *",
    bytes: "const void *",
    string: "const char *",
    selector: "void *",
    NSUInteger: "uint64_t",
    NSInteger: "int64_t",
    double: "double",
    uint8_t: "uint8_t",
    NSRange: koffi.struct({ location: "uint64_t", length: "uint64_t" }),
    MTLSize: koffi.struct({ width: "uint64_t", height: "uint64_t", depth: "uint64_t" }),
    "NSError **": koffi.inout(koffi.pointer("void *")),
  };
}

export class ObjectiveC {
  /** A library is unloaded when its handle is collected. */
  private readonly libraries = loadLibraries();
  private readonly types = cTypes();
  private readonly senders = new Map<
    Selector,
    { readonly selector: Id; readonly send: (...args: unknown[]) => unknown }
  >();
  readonly classNamed = this.libraries.runtime.func("void *objc_getClass(const char *)") as (name: string) => Id;
  readonly selector = this.libraries.runtime.func("void *sel_registerName(const char *)") as (name: Selector) => Id;
  private readonly pushPool = this.libraries.runtime.func("void *objc_autoreleasePoolPush()") as () => bigint;
  private readonly popPool = this.libraries.runtime.func("void objc_autoreleasePoolPop(void *)") as (
    pool: bigint,
  ) => void;

  readonly ioKit = this.libraries.IOKit;

  /** It must be released. */
  createDefaultDevice(): Id | null {
    return this.libraries.Metal.func("void *MTLCreateSystemDefaultDevice()")() as Id | null;
  }

  send<S extends Selector>(receiver: Id, name: S, ...args: ArgumentsOf<S>): ResultOf<S> {
    let sender = this.senders.get(name);
    if (!sender) {
      // On Arm, `objc_msgSend` must be called with the method's own prototype, never as a variadic function.
      const [result, ...parameters] = MESSAGES[name].map((type: keyof Values) => this.types[type]);
      const send = this.libraries.runtime.func("objc_msgSend", result, ["void *", "void *", ...parameters]);
      this.senders.set(name, (sender = { selector: this.selector(name), send }));
    }
    return sender.send(receiver, sender.selector, ...(args as unknown[])) as ResultOf<S>;
  }

  /** Node has no run loop to drain a pool, so every message that may autorelease is sent within one of these. */
  pooled<Result>(body: () => Result): Result {
    const pool = this.pushPool();
    try {
      return body();
    } finally {
      this.popPool(pool);
    }
  }

  /** An autoreleased `NSString`. */
  string(text: string): Id {
    return this.send(this.classNamed("NSString"), "stringWithUTF8String:", text);
  }

  describeError(error: Id | null): string {
    return error ? this.send(this.send(error, "localizedDescription"), "UTF8String") : "Metal gave no reason";
  }
}
