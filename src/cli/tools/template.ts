// Fills in a tool's script.
import fs from 'node:fs';
import path from 'node:path';
import { scriptString } from '../../lang/perf/to-script';
import type { ToolLine } from './options';
import type { ToolScript } from './tool';

const TEMPLATES = path.join(__dirname, '../../../tools');
const FIELD = /\{\{(\w+)\}\}/g;

const namesIn = (text: string): string[] => [...text.matchAll(FIELD)].map(([, name]) => name);

function filled(text: string, fields: ToolScript['fields']): string {
  return text
    .split('\n')
    .filter((line) => namesIn(line).every((name) => fields[name] !== undefined))
    .map((line) => line.replace(FIELD, (_, name: string) => String(fields[name])))
    .join('\n');
}

export function scriptOf({ tool, options }: ToolLine, script: ToolScript): string {
  const interval = options['--interval'];
  const fields: ToolScript['fields'] = {
    title: scriptString(script.title),
    ticks: interval ? `, timer.ms(${interval})` : '',
    ...script.fields,
  };
  const { repeats = [] } = script;
  const isRepeated = (paragraph: string): boolean => namesIn(paragraph).some((name) => name in (repeats.at(0) ?? {}));
  return fs
    .readFileSync(path.join(TEMPLATES, `${tool}.stp`), 'utf8')
    .split('\n\n')
    .flatMap((paragraph) =>
      (isRepeated(paragraph) ? repeats : [{}]).map((own) => filled(paragraph, { ...fields, ...own })),
    )
    .join('\n\n');
}
