import fs from 'node:fs';
import path from 'node:path';
import { ExitStatus, print } from './output';

const USAGE = `Usage: dprobes TOOL [PLACE] [OPTION...] [-- COMMAND [ARG...]]
       dprobes MODE [OPTION...] [-- COMMAND [ARG...]]
Put probes on running programs and the kernel.`;

export const HELP = `Modes
  -i, --insert FILE        insert a probe file or a .stp script; it stays until removed
  -p, --apply-ppdf PATH    the same, from a prebuilt probe definition file, or a directory of them
  -b, --build-ppdf FILE    resolve a probe file into FILE.ppdf
      --add DEFINITION     insert a definition of perf probe, in the module of --name; also with --build-ppdf
      --del EVENT          remove the events of --add that match this glob
  -r, --remove             take probes out; with --pid, those that a killed run has left in a process
  -g, --getvars            show variables
  -q, --query              show probes and their counters
      --follow             print records as they come
      --snapshot           write out what the flight recorders hold
      --metrics            print variables and counters for Prometheus
      --bundle FILE        pack a set's logs with all that it takes to read them elsewhere
      --decode FILE        print a captured log or a bundle as readable items
      --dump FILE          show a PPDF, with its source
      --funcs              list a module's functions
      --events             list its USDT probes, or the kernel's tracepoints and system calls
      --line SPEC          list the source lines that can be probed
      --vars SPEC          list the variables at a location
      --doctor             say what this machine allows
  -h, --help;  -v, --version
      --set NAME           in every mode: an independent set of programs, variables and logs

Reading a probe file
  -D KEY=VALUE             replace KEY and $KEY in it
  -s, --sym FILE           take symbols from a debug file, nm output or System.map
      --source DIR         look for source files here
      --max-probes N       allow a location only this many places
      --dont-verify-opcodes  do not compare each probe's opcode with the code
  -o, --outfile FILE       with --build-ppdf: write this file
      --root DIR           with --build-ppdf: find the module under DIR

Reading a .stp script
  ARG..., --arg ARG        its arguments, $1 and @1
  -G, --assign NAME=VALUE  give a global variable its first value
  -I, --include DIR        look for library scripts here too
      --guru               let it assign to the target's variables, and call system()

Inserting
  -u, --group NAME,...     only probes of these groups, here and with --remove
  -t, --type NAME,...      only probes of these types, likewise
  -m, --merge              add to the module's program
  -c, --replace            take its place
      --dry-run            check everything, print the plan, insert nothing
      --for TIME           remove the set after this long, such as 90s or 10h
      --max-rate N         disable a probe that fires more often than this in a second
      --engine NAME        kernel, or process for jumps with no trap; in a scoped run too
      --fast-returns       catch returns with the kernel's trampoline, which exceptions can die of
      --unit NAME          only in this systemd unit
      --cgroup PATH        only in this control group and those under it
      --comm GLOB          only in processes of this name
      --allow-crash-dump   let "exit 2" crash the machine

Scoped runs, which need no root
  -- COMMAND [ARG...]      probe only this command and its descendants
      --pid N              probe only this process, until it ends or Ctrl-C
      --children           with --pid: its descendants too
      --no-jump            in the process engine, a breakpoint at every place
      --stop-cpus          hold the other threads while a handler runs

Records
  -l, --log FIELD...       add PROCNAME PID UID SSESP CSEIP TSC, or ALL of those; TIME TID
      --log-target NAME    KLOG (the default), COM1, COM2, LTT or EVL
      --log-to PATH        write them to this file, device, socket or directory
      --max-size SIZE      cap and rotate the log file or trace, such as 20M
  -f, --unformatted-output the bytes on one line, with no dump
      --json               JSON, in every mode that prints but --metrics

Choosing what to show or remove
  -n, --name MODULE        a path, base name or glob, or "kernel"
  -a, --all                every module; with --query, inactive probes too
      --all-sets           with --remove or --metrics: every set
  -x, --extended           with --query, --dry-run or a scoped run: addresses, and how each probe runs
  -e, --index A-B          with --getvars: these variables
      --local, --global    with --getvars: only that kind
      --reset              with --getvars: zero them
      --filter PATTERN     with a listing: only these names
      --externs            with --vars: globals too

Exit status: 0 done; 1 failed, nothing changed; 2 wrong usage; 3 some probe was not applied.
See dprobes(8) and dprobes.lang(8).`;

export async function help(): Promise<number> {
  const { listOfTools } = await import('./tools/help.js');
  print([USAGE, await listOfTools(), HELP].join('\n\n'));
  return ExitStatus.Done;
}

export function ownVersion(): string {
  const manifest: { version: string } = JSON.parse(fs.readFileSync(path.join(__dirname, '../../package.json'), 'utf8'));
  return manifest.version;
}

export function version(): number {
  print(`dprobes ${ownVersion()}`);
  return ExitStatus.Done;
}
