/** What the row operators launch for long rows, and that every candidate tiling of theirs is right. */
import { bf16, empty, f32 } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { present } from "../support/devices.js";
import { runCase, type Maker } from "./harness.js";
import { isFullTier } from "./tiers.js";

const logits = (rows: number) => empty([rows, 128256], { dtype: bf16, device: "ref" });
