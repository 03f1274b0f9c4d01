import type { BoundProgram } from '../model/program/binding';
import type { Diagnostic } from '../model/program/diagnostic';
import { compileFile } from '../lang/rpn/build';

/** Each is the option of `dprobes --build-ppdf` with the corresponding name. */
export interface AssembleOptions {
  readonly defines?: Readonly<Record<string, string | number | bigint>>;
  readonly symbolFile?: string;
  readonly sourceDir?: string;
  readonly root?: string;
  readonly maxProbes?: number;
  /** True by default. */
  readonly verifyOpcodes?: boolean;
}

export interface Assembled {
  readonly program: BoundProgram;
  readonly warnings: readonly Diagnostic[];
}

/** Assembles a probe file and finds its places in the module. Throws a DiagnosticError with all of its errors. */
export function assemble(file: string, options: AssembleOptions = {}): Assembled {
  const { bound, warnings } = compileFile(file, {
    ...options,
    defines: new Map(Object.entries(options.defines ?? {}).map(([key, value]) => [key, String(value)])),
    verifyOpcodes: options.verifyOpcodes ?? true,
    mustExist: true,
  });
  return { program: bound, warnings };
}
