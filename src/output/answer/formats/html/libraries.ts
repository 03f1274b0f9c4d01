// The npm packages that draw the page, as scripts to put in it. Node never loads them.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { UserError } from '../../../../support/base/errors';

const USED = ['d3-selection', 'd3-scale', 'd3-axis', 'd3-zoom', 'd3-flame-graph'];
const ODD_SCRIPTS: Readonly<Partial<Record<string, string>>> = { 'd3-flame-graph': 'd3-flamegraph.umd' };

export interface Library {
  readonly name: string;
  readonly version: string;
  readonly licence: string;
  readonly script: string;
}

/** These packages export neither their manifests nor their scripts, so `require.resolve` cannot find them. */
function folderOf(name: string, dependent: string): string {
  const folders = createRequire(dependent).resolve.paths(name) ?? [];
  const found = folders.map((folder) => path.join(folder, name)).find((folder) => fs.existsSync(folder));
  if (!found) throw new UserError(`--format html needs the npm package ${name}, which is gone; install dprobes again`);
  return fs.realpathSync(found);
}

/** Each comes after those that it needs. */
export function readLibraries(): Library[] {
  const libraries = new Map<string, Library>();
  const add = (name: string, dependent: string): void => {
    if (libraries.has(name)) return;
    const folder = folderOf(name, dependent);
    const read = (file: string): string => fs.readFileSync(path.join(folder, file), 'utf8');
    const { version, dependencies = {} } = JSON.parse(read('package.json')) as {
      version: string;
      dependencies?: object;
    };
    for (const needed of Object.keys(dependencies)) add(needed, path.join(folder, 'package.json'));
    libraries.set(name, {
      name,
      version,
      licence: read('LICENSE'),
      script: read(`dist/${ODD_SCRIPTS[name] ?? name}.min.js`),
    });
  };
  for (const name of USED) add(name, __filename);
  return [...libraries.values()];
}
