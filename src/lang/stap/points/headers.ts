// The types of `@cast(…, "<header.h>")`, from the debug information of a C file that includes the headers.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { causeOf } from '../../../support/base/errors';
import { WordBits } from '../../../support/base/words';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { BindError } from '../../../link/resolve/problem';
import { findCommand, inScratchFolder, runLimited } from '../../rpn/c-tools';
import { NamedTypes } from './access';
import { KERNEL_TYPES } from './kernel';
import { debugType } from './module';

const COMPILERS = ['gcc', 'cc', 'clang'];
const OPTIONS = ['-x', 'c', '-c', '-g', '-w', '-fno-eliminate-unused-debug-types'];

/** What the kernel's own build gives every file of a module, as far as it bears on types. */
const KERNEL_OPTIONS = [
  ...['-nostdinc', '-O2', '-std=gnu11', '-fshort-wchar', '-fms-extensions', '-fno-pie', '-mcmodel=kernel'],
  ...['-D__KERNEL__', '-DMODULE', '-DCC_USING_FENTRY', '-DKBUILD_MODNAME="types"', '-DKBUILD_BASENAME="types"'],
];
const KERNEL_FOLDERS = ['arch/x86/include', 'include'].flatMap((folder) =>
  ['', '/generated', '/uapi', '/generated/uapi'].map((inner) => folder + inner),
);
const KERNEL_PREAMBLE = `#include <linux/kconfig.h>
#if defined(CONFIG_RANDSTRUCT) || defined(CONFIG_GCC_PLUGIN_RANDSTRUCT)
#error this kernel shuffles the members of its structures
#endif
#include <linux/compiler_types.h>
#include <linux/types.h>
`;

/** The names go into the C text and never on the command line. They can hold nothing that would end an `#include`. */
function includesOf(headers: string): string {
  if (!/^(<[\w./+@~ -]+>)+$/.test(headers))
    throw new BindError(`${headers} is not a list of headers`, 'write them as in "<sys/types.h><sys/stat.h>"');
  return headers.replace(/<(.*?)>/g, '#include "$1"\n');
}

function compiled(source: string, options: readonly string[], wordBits: WordBits): DebugInfo {
  const compiler = COMPILERS.map(findCommand).find(Boolean);
  if (!compiler)
    throw new BindError('there is no C compiler on PATH', 'install gcc, or name a program that has the type');
  return inScratchFolder("the headers' types", (folder) => {
    const file = path.join(folder, 'types.o');
    const words = [compiler, ...OPTIONS, `-m${wordBits}`, ...options, '-o', file, '-'];
    const { error, status, stderr } = runLimited(words, folder, source);
    if (error) throw new BindError(`cannot run ${compiler}: ${causeOf(error)}`);
    if (status !== 0) {
      const cause = /^.*error: .*/m.exec(stderr)?.[0] ?? stderr.trim().split('\n')[0];
      throw new BindError(`${path.basename(compiler)} failed: ${cause.replace(/^<stdin>.*?error: /, '')}`);
    }
    const alone = { findSupplement: (): string => file, linkSplitUnits: (): undefined => undefined };
    return new DebugInfo({ debug: file, code: file, wordBits, relocatable: true, ...alone });
  });
}

/** `headers` is such as `<sys/types.h><sys/stat.h>`. Throws a UserError. */
export function headerTypes(headers: string, wordBits: WordBits): NamedTypes {
  const info = compiled(includesOf(headers), [], wordBits);
  return { name: headers, wordBits, named: (type) => debugType(info, type) };
}

/** As `headerTypes`. Debian keeps the generated headers in `build`, and the others in `source`. */
export function kernelHeaderTypes(headers: string, installed = `/lib/modules/${os.release()}`): NamedTypes {
  const source = KERNEL_PREAMBLE + includesOf(headers);
  const trees = ['build', 'source'].map((name) => path.join(installed, name)).filter((tree) => fs.existsSync(tree));
  if (trees.length === 0) {
    const hint = `install linux-headers-${os.release()}, or name the module that has the type`;
    throw new BindError("the kernel's BTF lacks it, and its headers are not installed", hint);
  }
  const folders = [...KERNEL_FOLDERS, '.'].flatMap((folder) => trees.map((tree) => `-I${path.join(tree, folder)}`));
  const info = compiled(source, [...KERNEL_OPTIONS, ...folders], 64);
  return { ...KERNEL_TYPES, name: `kernel${headers}`, named: (type) => debugType(info, type) };
}
