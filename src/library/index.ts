// What `require('dprobes')` gives. docs/library.md describes it.
export { UserError } from '../support/base/errors';
export { parsePpdf, readPpdf } from '../model/ppdf/read';
export { writePpdf } from '../model/ppdf/write';
export type { BoundProgram, ProbeStatus } from '../model/program/binding';
export { type Diagnostic, DiagnosticError } from '../model/program/diagnostic';
export { type AssembleOptions, type Assembled, assemble } from './assemble';
export type { Outcome, Scope } from './command';
export * from './inserted';
export * from './records';
