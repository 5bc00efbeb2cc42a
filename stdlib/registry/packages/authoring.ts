/** The types of what a kernel package's modules export. */
import type { Layer, LayerImplementation } from "../layers.js";
import type { Call, Implementation } from "../operator.js";

/** The code of an operator's implementation, whose metadata is in `package.json`. */
export type PackagedOperator<C extends Call> = Pick<Implementation<C>, "supports" | "run">;

/** The code of a layer's implementation, whose metadata is in `package.json`. */
export type PackagedLayer<L extends Layer> = Pick<LayerImplementation<L>, "supports" | "accepts" | "run">;

/** One call that `tilec packages check` tries. */
export interface Sample {
  /** The arguments of the operator, or of the layer's `forward`. */
  readonly args: readonly unknown[];
  /** For a layer: one whose own `forward` is the reference. */
  readonly layer?: Layer;
  /** The error that is allowed, relative to the largest element. By default it follows from the dtypes. */
  readonly tolerance?: number;
}

/** The default export of a package's `samples`. For each name, a function makes calls on the device that it is given. */
export interface Samples {
  /** By the name of the kind of layer. */
  readonly layers?: Readonly<Record<string, (device: string) => readonly Sample[]>>;
  /** By the operator's name. */
  readonly operators?: Readonly<Record<string, (device: string) => readonly Sample[]>>;
}
