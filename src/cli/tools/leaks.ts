import path from 'node:path';
import { UsageError, UserError } from '../../support/base/errors';
import { hex } from '../../support/base/words';
import { scriptExpression, scriptString } from '../../lang/perf/to-script';
import { Group, Supplied, findAllocators } from './allocators';
import { STACK_BYTES, titleOf } from './fields';
import type { Modules } from './modules';
import type { ToolLine } from './options';
import type { Tool, ToolScript } from './tool';

interface Probes {
  readonly fields: ToolScript['fields'];
  readonly caveats: readonly string[];
}

const ALLOCATING = ['malloc', 'calloc', 'memalign', 'posix_memalign', 'realloc', 'reallocarray', 'xallocx'] as const;

const KERNEL: Probes = {
  fields: {
    kmalloc: 'kernel.trace("kmalloc"), kernel.trace("kmem_cache_alloc")',
    kfree: 'kernel.trace("kfree"), kernel.trace("kmem_cache_free")',
    ...{ owner: '0', stack: 'backtrace', printRow: 'answer_kernel_stack' },
  },
  caveats: ['the kernel does not tell of blocks that it allocates or frees in bulk, as kfree_rcu does'],
};

/** Allocators name their parameters differently, and few have debug information, so the script's own `size` serves. */
function conditionOn({ options: { '--if': text } }: ToolLine): string | undefined {
  const condition =
    text &&
    scriptExpression(text).replace(/"(?:[^"\\]|\\.)*"|\$(\w+)/g, (whole, name?: string) => {
      if (name === undefined) return whole;
      if (name === 'size') return name;
      if (name === 'return') return 'address';
      throw new UsageError(`leaks has no value "${name}"; --if can use size, $retval and functions such as pid()`);
    });
  return condition && `@try(${condition}, !++undecided)`;
}

function pointsOf(functions: readonly Supplied[], ending: 'call' | 'return'): string | undefined {
  const pointsIn = (file: string): string => {
    const names = functions.filter((each) => each.file === file).map(({ name }) => `function("${name}")`);
    return `process(${scriptString(file)}).${names.length > 1 ? `{${names.join(', ')}}` : names[0]}.${ending}`;
  };
  return [...new Set(functions.map(({ file }) => file))].map(pointsIn).join(',\n      ') || undefined;
}

function exitPointsOf(functions: readonly Supplied[], kind: 'returns' | 'clears'): string | undefined {
  const points = functions.flatMap(
    ({ file, exits }) => exits?.[kind].map((at) => `process(${scriptString(file)}).statement(${hex(at)})`) ?? [],
  );
  return points.join(',\n      ') || undefined;
}

function userProbes(modules: Modules): Probes {
  const files = modules.files();
  const found = findAllocators(files, modules.request);
  const inGroups = (...groups: readonly Group[]): Supplied[] => found.filter(({ group }) => groups.includes(group));
  if (inGroups(...ALLOCATING).length === 0) {
    throw new UserError(
      `found no malloc or operator new in ${files[0]}; give --name the library that has them, such as libc.so.6, or give --sym a stripped program's symbols`,
    );
  }
  // A library's callers cannot inline its functions, but a program can inline its own.
  const inlined = inGroups(...ALLOCATING, 'free').filter(
    ({ file, name }) =>
      file === modules.request.targetPath && modules.has(`process(${scriptString(file)}).function("${name}").inline`),
  );
  const returnsOf = (group: Group): string | undefined =>
    pointsOf(
      inGroups(group).filter(({ exits }) => !exits),
      'return',
    );
  // glibc's malloc calls no other allocator, and its other functions add no header. Knowing that saves three lookups.
  const isOnlyGlibc = inGroups(...ALLOCATING).every(({ file }) => path.basename(file) === 'libc.so.6');
  const entriesOf = (group: Group): string | undefined =>
    pointsOf(
      inGroups(group).filter(({ exits }) => exits),
      'call',
    );
  return {
    fields: {
      ...Object.fromEntries(ALLOCATING.map((group) => [group, returnsOf(group)])),
      ...{ callocEntry: entriesOf('calloc'), newEntry: entriesOf('malloc') },
      returns: exitPointsOf(found, 'returns'),
      clears: exitPointsOf(found, 'clears'),
      ...(isOnlyGlibc ? { mallocWraps: '0' } : { mallocWraps: '1', latest: 'latest' }),
      free: pointsOf(inGroups('free'), 'call'),
      exec: pointsOf(inGroups('exec'), 'call'),
      failedExec: pointsOf(inGroups('exec'), 'return'),
      ...{ owner: 'pid()', stack: 'ubacktrace', printRow: 'answer_user_stack' },
    },
    caveats: inlined.map(({ file, name }) => `${path.basename(file)} has inlined calls of ${name}, which are not seen`),
  };
}

export const LEAKS: Tool = {
  accepts: [],
  reportsState: true,
  script(line, modules) {
    const { '--name': name, '--interval': interval } = line.options;
    if (modules.isKernel && name !== 'kernel')
      throw new UsageError(`${name} allocates from the kernel's heap; give --name kernel`);
    // Any task may free the kernel's blocks, so a target limits only the allocations.
    const isTarget = modules.isKernel && (line.command || line.options['--pid']) && 'target_set_pid(pid())';
    const { fields, caveats } = modules.isKernel ? KERNEL : userProbes(modules);
    const late = line.command ? [] : ['blocks that were allocated before the probes went in are not counted'];
    return {
      title: titleOf(line),
      fields: {
        ...fields,
        stackBytes: STACK_BYTES,
        condition: [isTarget, conditionOn(line)].filter(Boolean).join(' && ') || '1',
        interval: interval?.toString(),
        caveats: [...late, ...caveats].map((text) => `answer_caveat(${scriptString(text)})`).join('\n  ') || undefined,
      },
    };
  },
};
