/** The random numbers of `t.rand`, for the references of operators. */

/** Philox 4x32-10, in integers that cannot overflow. */
export function plainPhilox(seed: bigint, counter: bigint): bigint[] {
  const split = (wide: bigint): bigint[] => [wide & 0xffffffffn, (wide >> 32n) & 0xffffffffn];
  let [a, b, c, d] = [...split(counter), 0n, 0n];
  for (let round = 0n; round < 10n; round++) {
    const [k0, k1] = split(seed).map((word, i) => split(word + round * [0x9e3779b9n, 0xbb67ae85n][i])[0]);
    const [low0, high0] = split(a * 0xd2511f53n);
    const [low1, high1] = split(c * 0xcd9e8d57n);
    [a, b, c, d] = [high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0];
  }
  return [a, b, c, d];
}

/** A number in [0, 1), from one of those words. */
export const plainUniform = (word: bigint): number => Number(word >> 8n) / 2 ** 24;
