import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = { family: "experts-one-token", tilings: [], rows: [] };
