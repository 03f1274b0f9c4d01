// Fills in a tool's script.
import fs from 'node:fs';
import path from 'node:path';
import { scriptString } from '../../lang/perf/to-script';
import type { ToolLine } from './options';
import type { ToolScript } from './tool';

const TEMPLATES = path.join(__dirname, '../../../tools');
const FIELD = /\{\{(\w+)\}\}/g;

export function scriptOf({ tool, options }: ToolLine, script: ToolScript): string {
  const interval = options['--interval'];
  const fields: ToolScript['fields'] = {
    title: scriptString(script.title),
    ticks: interval ? `, timer.ms(${interval})` : '',
    ...script.fields,
  };
  const lines = fs.readFileSync(path.join(TEMPLATES, `${tool}.stp`), 'utf8').split('\n');
  return lines
    .filter((line) => [...line.matchAll(FIELD)].every(([, name]) => fields[name] !== undefined))
    .map((line) => line.replace(FIELD, (_, name: string) => String(fields[name])))
    .join('\n');
}
