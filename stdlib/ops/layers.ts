/** The portable implementations of common layers, and `kernelize`, which chooses among them and the registered ones. */
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { isTensor } from "../../runtime/tensor/view.js";
import { matmul } from "./matmul/dense.js";
import { transposed } from "./shared/views.js";
import { embedding } from "./transformer/embedding.js";
import { gelu } from "./transformer/gelu.js";
import { layerNorm } from "./transformer/layer-norm.js";
import { rmsNorm } from "./transformer/rms-norm.js";
import { siluAndMultiply } from "./transformer/silu-and-multiply.js";
import { swapLayers, type KernelizeOptions, type LayerChoice, type LayerImplementation } from "../registry/layers.js";

interface StandardLayer {
  readonly weight: Tensor;
  readonly bias?: Tensor;
  readonly epsilon?: number;
  forward(x: Tensor): Tensor;
}

const hasWeight = ({ weight }: StandardLayer): true | string => isTensor(weight) || "the layer has no tensor as weight";

/** Without an `epsilon`, the layer's own code may use any. */
const isNorm = (layer: StandardLayer): true | string =>
  typeof layer.epsilon === "number" ? hasWeight(layer) : "the layer has no number as epsilon";

const portable = (
  run: (layer: StandardLayer, x: Tensor) => Tensor,
  supports?: (layer: StandardLayer) => true | string,
): LayerImplementation<StandardLayer>[] => [{ name: "portable", run, supports }];

const STANDARD_LAYERS: ReadonlyMap<string, readonly LayerImplementation[]> = new Map([
  ["Linear", portable(({ weight, bias }, x) => matmul(x, transposed(weight), { c: bias }), hasWeight)],
  ["Embedding", portable(({ weight }, ids) => embedding(weight, ids), hasWeight)],
  ["RMSNorm", portable(({ weight, epsilon }, x) => rmsNorm(x, { weight, epsilon }), isNorm)],
  ["LayerNorm", portable(({ weight, bias, epsilon }, x) => layerNorm(x, { weight, bias, epsilon }), isNorm)],
  ["GELU", portable((_, x) => gelu(x))],
  ["SiluAndMultiply", portable((_, x) => siluAndMultiply(x))],
]);

/**
 * Gives each named layer of the model the implementation that fits it best, so that nothing is chosen while the model
 * runs. A layer that none fits has its own `forward`. If this throws, the model is as it was.
 */
export function kernelize(model: object, options: KernelizeOptions = {}): LayerChoice[] {
  return swapLayers(model, options, STANDARD_LAYERS);
}
