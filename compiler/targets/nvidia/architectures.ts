/** The NVIDIA architectures. The limits are from the CUDA C++ Programming Guide's table of compute capabilities. */

export interface Architecture {
  readonly name: string;
  /** 80 for `sm_80`. */
  readonly sm: number;
  /** It has the instructions of its own model, which later ones lack. */
  readonly isSpecific: boolean;
  /** The first PTX version that knows it, times ten. */
  readonly ptx: number;
  readonly maxSharedBytes: number;
}

/** The compute capability, the first PTX version, the KiB of shared memory a block may have, and that version for `a`. */
const TABLE: readonly (readonly [sm: number, ptx: number, sharedKib: number, specificPtx?: number])[] = [
  [75, 63, 64],
  [80, 70, 163],
  [86, 71, 99],
  [87, 74, 163],
  [88, 90, 99],
  [89, 78, 99],
  [90, 78, 227, 80],
  [100, 86, 227, 86],
  [103, 88, 227, 88],
  [110, 90, 227, 90],
  [120, 87, 99, 87],
  [121, 88, 99, 88],
];

export const ARCHITECTURES: readonly Architecture[] = TABLE.flatMap(([sm, ptx, sharedKib, specificPtx]) => {
  const portable = { name: `sm_${sm}`, sm, isSpecific: false, ptx, maxSharedBytes: sharedKib * 1024 };
  return specificPtx ? [portable, { ...portable, name: `sm_${sm}a`, isSpecific: true, ptx: specificPtx }] : [portable];
});

export const hasWarpgroupMma = ({ sm, isSpecific }: Architecture): boolean => isSpecific && sm === 90;
export const hasTensorMemory = ({ sm, isSpecific }: Architecture): boolean => isSpecific && sm >= 100 && sm < 120;

/** Instructions that are newer than some architecture that has them, by the "PTX ISA Notes" of each. */
const INSTRUCTION_VERSIONS: readonly (readonly [RegExp, number])[] = [
  [/\b(ldmatrix|mma\.sync)/, 65],
  [/\bmbarrier\./, 71],
  [/\bcp\.async\.c[ag]/, 75],
  [/\bcvt\.[\w.]*e[45]m[23]x2/, 81],
  [/\bmma\.sync[\w.]*e[45]m[23]/, 84],
  [
    /\b(cp\.async\.bulk|elect\.sync|fence\.proxy\.async|fence\.mbarrier_init|mbarrier\.[\w.]*(expect_tx|release|acquire))/,
    80,
  ],
  [/\bbarrier\.cluster\.\w+\.(release|relaxed|acquire)/, 80],
];

/** The lowest PTX version in which this code is legal, so that the oldest possible driver loads it. */
export function ptxVersionFor({ ptx }: Architecture, code: string): number {
  return INSTRUCTION_VERSIONS.reduce(
    (version, [pattern, needed]) => (needed > version && pattern.test(code) ? needed : version),
    ptx,
  );
}
