/** The portable implementations of common layers. */
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { matmul } from "./matmul/dense.js";
import { isTensor, transposed } from "./shared/views.js";
import { embedding } from "./transformer/embedding.js";
import { gelu } from "./transformer/gelu.js";
import { layerNorm } from "./transformer/layer-norm.js";
import { rmsNorm } from "./transformer/rms-norm.js";
import { siluAndMultiply } from "./transformer/silu-and-multiply.js";
import type { LayerImplementation } from "../registry/layers.js";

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

export const STANDARD_LAYERS: ReadonlyMap<string, readonly LayerImplementation[]> = new Map([
  ["Linear", portable(({ weight, bias }, x) => matmul(x, transposed(weight), { c: bias }), hasWeight)],
  ["Embedding", portable(({ weight }, ids) => embedding(weight, ids), hasWeight)],
  ["RMSNorm", portable(({ weight, epsilon }, x) => rmsNorm(x, { weight, epsilon }), isNorm)],
  ["LayerNorm", portable(({ weight, bias, epsilon }, x) => layerNorm(x, { weight, bias, epsilon }), isNorm)],
  ["GELU", portable((_, x) => gelu(x))],
  ["SiluAndMultiply", portable((_, x) => siluAndMultiply(x))],
]);
