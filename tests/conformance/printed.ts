import { vi } from "vitest";

/** The lines that go to `console.log` while `run` runs. */
export function printed(run: () => void): string[] {
  const lines: string[] = [];
  const spy = vi.spyOn(console, "log").mockImplementation((line) => void lines.push(line));
  try {
    run();
  } finally {
    spy.mockRestore();
  }
  return lines;
}
