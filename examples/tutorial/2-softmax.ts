import { launch, randn, zeros } from "tilec";
import { softmax } from "../softmax.js";
import { check, sum } from "./check.js";

const [rows, columns] = [6, 300];
const x = randn([rows, columns]);
const out = zeros([rows, columns]);

launch(softmax, [rows], [x, out], { constants: { BLOCK: columns } });

const e = x.toArray().map(Math.exp);
const totals = Array.from({ length: rows }, (_, row) => sum(columns, (j) => e[row * columns + j]));
check("softmax", out.toArray(), (i) => e[i] / totals[Math.floor(i / columns)], 1e-6);
