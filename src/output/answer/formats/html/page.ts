// One page that needs no other file and no network. Probed text is in it only as JSON, which its scripts show as text.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { lazy } from '../../../../support/base/collections';
import type { Format } from '../format';
import { jsonOf, unicodeEscape } from '../json';
import { contentOf } from './content';
import { readLibraries } from './libraries';

const ASSETS = path.join(__dirname, '../../../../../html');
const OWN_SCRIPTS = ['common.js', 'flame.js', 'histograms.js', 'timeline.js', 'page.js'];

const readAsset = (name: string): string => fs.readFileSync(path.join(ASSETS, name), 'utf8');

/** The parts that are the same for every answer. */
const fixedParts = lazy(() => {
  const libraries = readLibraries();
  const script = [...libraries.map((library) => library.script), ...OWN_SCRIPTS.map(readAsset)].join(';\n');
  const notices = libraries.map(({ name, version, licence }) => `${name} ${version}\n\n${licence}`).join('\n\n');
  return {
    script,
    // The page's policy lets only this script run, and lets nothing be fetched.
    hash: createHash('sha256').update(script).digest('base64'),
    style: readAsset('page.css'),
    notices: notices.replaceAll('&', '&amp;').replaceAll('<', '&lt;'),
  };
});

export const HTML: Format = {
  render(answer) {
    // With no `<`, the JSON cannot end its element.
    const content = jsonOf(contentOf(answer)).replaceAll('<', unicodeEscape);
    const parts: Record<string, string> = { ...fixedParts(), content };
    return [readAsset('page.html').replace(/\{\{(\w+)\}\}/g, (_, name: string) => parts[name])];
  },
};
