// The modes that only read a file and print it.
import { CommandLine, maxProbesOf } from './options';
import { ExitStatus, print } from './output';

export async function dumpPpdf({ operand, options }: CommandLine): Promise<number> {
  print((await import('./dump.js')).dump(operand, options['--json'] ?? false));
  return ExitStatus.Done;
}

export async function listing({ mode, operand, options }: CommandLine): Promise<number> {
  const { list } = await import('./listings.js');
  print(
    list({
      what: mode.slice(2) as 'funcs' | 'line' | 'vars' | 'events',
      spec: operand || undefined,
      name: String(options['--name']),
      filter: options['--filter'],
      externs: options['--externs'] ?? false,
      sourceDir: options['--source'],
      symbolFile: options['--sym'],
      maxProbes: maxProbesOf(options),
      json: options['--json'] ?? false,
    }),
  );
  return ExitStatus.Done;
}
