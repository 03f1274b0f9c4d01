// The code that the stacks of a scoped run have passed through, as the tracer reports it.

const reports: string[] = [];

/** Takes the text of a tracer's message that starts with `code:`. */
export function noteMappedCode(report: string): void {
  reports.push(report);
}
