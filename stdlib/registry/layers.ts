/** Swaps the named layers of a model for implementations from the registry. */
import { TilecError } from "../../core/errors.js";
import { isRecord, show } from "../../runtime/checks.js";
import type { Device } from "../../runtime/devices/device.js";
import { getDevice } from "../../runtime/devices/registry.js";
import { choose, entryOf, noImplementation, rankedEntries, reasonIn } from "./choice.js";
import type { Choice, Entry, Request } from "./choice.js";
import { isTensor } from "../../runtime/tensor/view.js";
import { machineOf, type Machine } from "./context.js";
import type { Metadata } from "./metadata.js";
import type { Outcome } from "./packages/implementation.js";
import { addEntry, currentSettings, settingsWith, type ScopeSettings, type Settings } from "./scope.js";

/** An object with a `forward` method, which has a `layerName` itself or on its class. */
export interface Layer {
  /** Computes the layer's result. This is the method that `kernelize` replaces. */
  forward(...inputs: never[]): unknown;
}

/**
 * A replacement for the `forward` of one kind of layer. Its metadata applies to the tensors among the layer's
 * properties.
 */
export interface LayerImplementation<L extends Layer = Layer> extends Metadata {
  /** Decides what the metadata cannot express. It gives true if the layer fits, or else the reason why not. */
  supports?(layer: L, machine: Machine): true | string;
  /** Is asked before each `run`. If it gives a reason, and not true, that call goes to the next implementation. */
  accepts?(layer: L, ...inputs: Parameters<L["forward"]>): true | string;
  /** Stands in for `layer.forward`. */
  run(layer: L, ...inputs: Parameters<L["forward"]>): unknown;
}

/** What `kernelize` chooses implementations for. */
export interface KernelizeOptions extends Pick<ScopeSettings, "mode" | "fallback" | "log" | "packages" | "layers"> {
  /** The device that the model will run on. By default that of its tensors. */
  readonly device?: string | Device;
}

/** The implementation that `kernelize` gave one layer. */
export interface LayerChoice extends Choice {
  /** Where the layer is in the model, such as `blocks.0.norm`. */
  readonly path: string;
}

/**
 * Adds an implementation for the layers of this name to the current scope. It returns a function that removes it again.
 */
export function registerLayer<L extends Layer>(layerName: string, implementation: LayerImplementation<L>): () => void {
  if (typeof layerName === "string") return addEntry(layerName, entryOf(implementation, ["supports", "accepts"]));
  throw new TilecError("bad-argument", `registerLayer takes the name of a kind of layer, not ${show(layerName)}`);
}

function nameOf(part: object): string | undefined {
  const { forward, layerName, constructor } = part as Record<string, unknown>;
  const name = layerName ?? (constructor as { layerName?: unknown } | undefined)?.layerName;
  return typeof name === "string" && typeof forward === "function" ? name : undefined;
}

/** Every object that the model holds, each once, with its shortest path. Those nearer the root come first. */
function partsOf(model: object): Map<object, string> {
  const parts = new Map([[model, ""]]);
  for (const [part, path] of parts) {
    if (isTensor(part) || ArrayBuffer.isView(part)) continue;
    const children: Iterable<[unknown, unknown]> = part instanceof Map ? part : Object.entries(part);
    for (const [key, child] of children) {
      if (typeof child !== "object" || child === null || parts.has(child)) continue;
      parts.set(child, path === "" ? String(key) : `${path}.${String(key)}`);
    }
  }
  return parts;
}

/** The `forward` that each swapped layer had as its own property, if it had one. */
const originals = new WeakMap<Layer, PropertyDescriptor | undefined>();

/** Gives the layer this `forward`. With none, it restores the layer's own. */
function swap(layer: Layer, forward: Layer["forward"] | undefined): void {
  if (!originals.has(layer)) originals.set(layer, Object.getOwnPropertyDescriptor(layer, "forward"));
  const original = originals.get(layer);
  if (forward) {
    Object.defineProperty(layer, "forward", { value: forward, configurable: true, writable: true });
  } else if (original) {
    Object.defineProperty(layer, "forward", original);
  } else {
    Reflect.deleteProperty(layer, "forward");
  }
}

function runOwnForward(layer: Layer, inputs: never[]): unknown {
  const original = originals.get(layer);
  const holder = original ? Object.defineProperty({}, "forward", original) : (Object.getPrototypeOf(layer) as object);
  return (Reflect.get(holder, "forward", layer) as Layer["forward"]).apply(layer, inputs);
}

/** What `kernelize` knew when it chose for one layer. */
interface Decision {
  readonly layer: Layer;
  readonly path: string;
  readonly entries: readonly Entry<LayerImplementation>[];
  readonly request: Request<LayerImplementation>;
  readonly settings: Settings;
}

function chooseFor({ path, entries, request, settings }: Decision): ReturnType<typeof choose<LayerImplementation>> {
  const { chosen, choice } = choose(entries, request, settings);
  if (chosen || settings.fallback !== false) return { chosen, choice };
  throw noImplementation({ ...choice, name: `${request.name} at ${path}` });
}

function attempt({ layer, request }: Decision, entry: Entry<LayerImplementation>, inputs: never[]): Outcome {
  const { implementation, packaged } = entry;
  if (implementation.accepts) {
    const reason = reasonIn(implementation.accepts(layer, ...inputs), "accepts", implementation.name, request.name);
    if (reason !== undefined) return { reason };
  }
  const run = (): unknown => implementation.run(layer, ...inputs);
  return packaged ? packaged.attempt(run, false) : { result: run() };
}

/** `kernelize` sees no inputs. So a call that the chosen implementation cannot take goes on to the next. */
function forwardThrough(decision: Decision, first: Entry<LayerImplementation>): Layer["forward"] {
  return (...inputs) => {
    const refusal = attempt(decision, first, inputs);
    if (refusal.reason === undefined) return refusal.result;

    let outcome = refusal;
    const request: Request<LayerImplementation> = {
      ...decision.request,
      attempt: (entry) => (outcome = entry === first ? refusal : attempt(decision, entry, inputs)).reason,
    };
    const settings = { ...decision.settings, log: currentSettings().log ?? decision.settings.log };
    const { chosen } = chooseFor({ ...decision, request, settings });
    return chosen ? outcome.result : runOwnForward(decision.layer, inputs);
  };
}

/** Does the work of `kernelize`. `standard` has the built-in implementations, by the name of the kind of layer. */
export function swapLayers(
  model: object,
  options: KernelizeOptions,
  standard: ReadonlyMap<string, readonly LayerImplementation[]>,
): LayerChoice[] {
  if (!isRecord(model) && !Array.isArray(model)) {
    throw new TilecError("bad-argument", `kernelize takes an object that holds layers, not ${show(model)}`);
  }
  const settings = settingsWith("kernelize", options, ["device", "mode", "fallback", "log", "packages", "layers"]);
  const parts = partsOf(model);
  const device = getDevice(options.device ?? [...parts.keys()].find(isTensor)?.device);
  const machine = machineOf(device);

  const decisions = [...parts].flatMap(([part, path]) => {
    const layer = part as Layer;
    const name = nameOf(part);
    if (name === undefined) return [];
    const builtIn = (standard.get(name) ?? []).map((implementation) => entryOf(implementation));
    const request: Request<LayerImplementation> = {
      name,
      target: machine.target,
      mode: settings.mode ?? "inference",
      device,
      holder: layer,
      ask: (implementation) => (implementation.supports ? implementation.supports(layer, machine) : true),
    };
    const entries = rankedEntries({ kind: "layers", subject: name, name, builtIn }, settings, request);
    const decision = { layer, path, entries, request, settings };
    const { chosen, choice } = chooseFor(decision);
    return { layer, forward: chosen && forwardThrough(decision, chosen), choice: { ...choice, path } };
  });
  for (const { layer, forward } of decisions) swap(layer, forward);
  return decisions.map(({ choice }) => choice);
}
