// What `require('dprobes')` gives. docs/library.md describes it.
export { UserError } from '../base/errors';
export { parsePpdf, readPpdf } from '../ppdf/read';
export { writePpdf } from '../ppdf/write';
export type { BoundProgram, ProbeStatus } from '../program/binding';
export { type Diagnostic, DiagnosticError } from '../program/diagnostic';
export { type AssembleOptions, type Assembled, assemble } from './assemble';
export type { Outcome, Scope } from './command';
export * from './inserted';
export * from './records';
