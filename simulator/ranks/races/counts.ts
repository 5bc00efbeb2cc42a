/**
 * An immutable map from small whole numbers to counts, which is 0 wherever it has not been set. It is a trie, and maps
 * share what they have in common. So with thousands of blocks, a change or a join costs only what differs.
 */

export type Counts = Node | undefined;

interface Node {
  /** That of key 0. The child `i` has the keys `1 + i + FAN_OUT * k`, each as its own key `k`. */
  readonly count: number;
  readonly children: readonly Counts[];
  /** Of two equal nodes a join keeps the older, so that maps come to share it. */
  readonly serial: number;
}

const FAN_OUT = 16;

let nodesMade = 0;

const newNode = (count: number, children: readonly Counts[]): Node => ({ count, children, serial: nodesMade++ });

export function countAt(counts: Counts, key: number): number {
  let node = counts;
  for (let rest = key; node && rest > 0; rest = Math.floor((rest - 1) / FAN_OUT)) {
    node = node.children[(rest - 1) % FAN_OUT];
  }
  return node?.count ?? 0;
}

/** The same map, with at least this count at the key. */
export function raised(counts: Counts, key: number, count: number): Counts {
  const own = counts?.count ?? 0;
  const children = counts?.children ?? [];
  if (key === 0) return own >= count ? counts : newNode(count, children);
  const i = (key - 1) % FAN_OUT;
  const child = raised(children[i], Math.floor((key - 1) / FAN_OUT), count);
  if (child === children[i]) return counts;
  const changed = children.slice();
  changed[i] = child;
  return newNode(own, changed);
}

/** Joins two lists place by place. It gives `a` or else `b` itself, if that is the result. */
export function joinEach<T>(a: readonly T[], b: readonly T[], join: (x: T, y: T) => T): readonly T[] {
  if (a === b) return a;
  const joined: T[] = [];
  let isA = true;
  let isB = true;
  for (let i = 0; i < a.length || i < b.length; i++) {
    const each = a[i] === undefined || a[i] === b[i] ? b[i] : b[i] === undefined ? a[i] : join(a[i], b[i]);
    isA &&= each === a[i];
    isB &&= each === b[i];
    joined.push(each);
  }
  return isA ? a : isB ? b : joined;
}

/** The greater count at each key. */
export function joinCounts(a: Counts, b: Counts): Counts {
  if (!a || !b || a === b) return a ?? b;
  if (b.serial < a.serial) return joinCounts(b, a);
  const count = Math.max(a.count, b.count);
  const children = joinEach(a.children, b.children, joinCounts);
  return [a, b].find((node) => node.count === count && node.children === children) ?? newNode(count, children);
}
