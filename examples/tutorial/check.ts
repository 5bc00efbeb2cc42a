/** Throws unless each element is within `tolerance` of what `expected` gives for its position. */
export function check(name: string, actual: Float32Array, expected: (position: number) => number, tolerance: number) {
  const wrong = actual.findIndex((value, i) => !(Math.abs(value - expected(i)) <= tolerance));
  if (wrong >= 0) throw new Error(`${name}: element ${wrong} is ${actual[wrong]}, not ${expected(wrong)}`);
  console.log(`${name}: all ${actual.length} elements are right`);
}

export function sum(length: number, term: (index: number) => number): number {
  return Array.from({ length }, (_, index) => term(index)).reduce((total, value) => total + value, 0);
}
