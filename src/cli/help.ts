import fs from 'node:fs';
import path from 'node:path';
import { ExitStatus, print } from './output';

const HELP = `Usage: dprobes MODE [OPTION...] [-- COMMAND [ARG...]]
Put probes on running programs and the kernel.

Modes
  -i, --insert FILE        insert the probes of a probe file; they stay until removed
  -p, --apply-ppdf FILE    the same, from a prebuilt probe definition file
  -b, --build-ppdf FILE    resolve a probe file into FILE.ppdf
  -r, --remove             take probes out
  -g, --getvars            show variables
  -q, --query              show probes and their counters
      --follow             print records as they come
      --decode FILE        print a captured log as readable items
      --dump FILE          show a PPDF, with its source
      --funcs              list a module's functions
      --events             list its USDT probes, or the kernel's tracepoints and system calls
      --line SPEC          list the source lines that can be probed
      --vars SPEC          list the variables at a location
      --doctor             say what this machine allows
  -h, --help;  -v, --version

Reading a probe file
  -D KEY=VALUE             replace KEY and $KEY in it
  -s, --sym FILE           take symbols from a debug file, nm output or System.map
      --source DIR         look for source files here
      --max-probes N       allow a location this many places (128)
      --dont-verify-opcodes
  -o, --outfile FILE       with --build-ppdf: write this file
      --root DIR           with --build-ppdf: find the module under DIR

Inserting
  -u, --group NAME,...     only probes of these groups
  -t, --type NAME,...      only probes of these types
  -m, --merge              add to the module's program
  -c, --replace            take its place
      --dry-run            check everything, print the plan, insert nothing
      --allow-crash-dump   let "exit 2" crash the machine

Scoped runs, which need no root
  -- COMMAND [ARG...]      probe only this command and its descendants
      --pid N              probe only this process, until it ends or Ctrl-C
      --engine NAME        kernel or process
      --stop-cpus          hold the other threads while a handler runs

Records
  -l, --log FIELD...       add PROCNAME PID UID SSESP CSEIP TSC, or ALL
      --log-target NAME    KLOG (the default), COM1, COM2, LTT or EVL
      --log-to PATH        write them to this file, device, socket or directory
  -f, --unformatted-output the bytes on one line, with no dump
      --json               JSON, in every mode that prints

Choosing what to show or remove
  -n, --name MODULE        a path, base name or glob, or "kernel"
  -a, --all                every module; with --query, inactive probes too
  -x, --extended           with --query: addresses, causes and variables
  -e, --index A-B          with --getvars: these variables
      --local, --global    with --getvars: only that kind
      --reset              with --getvars: zero them
      --filter PATTERN     with a listing: only these names
      --externs            with --vars: globals too

Exit status: 0 done; 1 failed, nothing changed; 2 wrong usage; 3 some probe was not applied.
See dprobes(8) and dprobes.lang(8).`;

export function help(): number {
  print(HELP);
  return ExitStatus.Done;
}

export function version(): number {
  const manifest: { version: string } = JSON.parse(fs.readFileSync(path.join(__dirname, '../../package.json'), 'utf8'));
  print(`dprobes ${manifest.version}`);
  return ExitStatus.Done;
}
