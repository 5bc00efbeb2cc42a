import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = { family: "paged-attention", tilings: [], rows: [] };
