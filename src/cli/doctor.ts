// `--doctor`
import os from 'node:os';
import { table } from '../output/report/table';
import { ENGINES } from '../engine/choose';
import { CommandLine } from './options';
import { ExitStatus, print, printJson } from './output';

export async function doctor({ options }: CommandLine): Promise<number> {
  const loaded = await Promise.all(Object.values(ENGINES).map((load) => load()));
  const engines = loaded.map((engine) => ({
    name: engine.name,
    available: engine.obstacle() === undefined,
    findings: engine.findings(),
  }));
  if (options['--json']) {
    printJson({ kernel: os.release(), engines });
    return ExitStatus.Done;
  }
  print(`Linux ${os.release()}`);
  for (const { name, available, findings } of engines) {
    const rows = findings.map((finding) => [finding.available ? 'yes' : 'no', finding.subject, finding.detail ?? '']);
    print(`${name} engine: ${available ? 'usable' : 'not usable'}`);
    for (const line of table(rows)) print(`  ${line}`);
  }
  return ExitStatus.Done;
}
