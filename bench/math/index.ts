/** The worst error of each float function, as the prelude computes it on the CPU. */
import { launch } from "tilec";
import { reportTable } from "../support/report.js";
import { describeMachine } from "../support/measure.js";
import { SUBJECTS, worstErrors, type FloatFunction, type Precision } from "./ulps.js";

const SAMPLES = Number(process.env.TILEC_ULP_SAMPLES ?? 2 ** 19);
const DEVICE = process.env.TILEC_DEVICE ?? "cpu";

function measured(name: FloatFunction, precision: Precision): number {
  const [{ ulps }] = worstErrors([name], precision, SAMPLES, DEVICE, (...args) => launch(...args));
  return ulps;
}

const rows = (Object.keys(SUBJECTS) as FloatFunction[]).map((name) => {
  const { bounds } = SUBJECTS[name];
  const label = name === "fmod" ? "%" : name;
  const single = name === "exp" ? `${bounds.f32} + 1.2 abs(x)` : String(bounds.f32);
  return [`\`${label}\``, measured(name, "f32").toFixed(2), single, measured(name, "f64"), bounds.f64];
});

reportTable("math-ulps", {
  columns: ["Function", "f32 measured", "f32 bound", "f64 measured", "f64 bound"],
  rows,
  note: `In ulps, over ${SAMPLES.toLocaleString("en")} arguments each, on \`${DEVICE}\`: ${describeMachine()}.`,
});
