// Starts symbol-server.ts, for plans whose handlers look up names.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../support/base/descriptors';
import { helperEnvironment, keepDescriptorsFromChildren, syscall } from '../../support/system/native';
import { Plan } from '../../model/plan/plan';
import { looksUpSymbols } from '../../model/plan/symbols';
import { SymbolSettings, symbolSettings } from '../../output/backtrace/symbol-settings';

const [AF_UNIX, SOCK_SEQPACKET, SOCK_CLOEXEC] = [1, 5, 0o2000000];

export interface ServerRequest {
  /** The server takes our name, by which kernel probes pass over our own activity. */
  readonly name: string;
  readonly settings: SymbolSettings;
  readonly probed: readonly string[];
}

interface SymbolService {
  /** The tracer takes it after the modules' files. The server ends when every copy of it is closed. */
  readonly socket: number;
  /** Resolves when the server has read the probed files, or has failed. Without it, names count as unread. */
  readonly ready: Promise<unknown>;
}

export function startSymbolService(plans: readonly Plan[]): SymbolService | undefined {
  if (!plans.some(looksUpSymbols)) return undefined;
  const probed = plans.flatMap(({ module }) => (module.type === 'user' ? module.name : []));
  const { symbolFile, linesOnlyOf } = symbolSettings;
  const request: ServerRequest = {
    name: fs.readFileSync('/proc/self/comm', 'utf8').trim(),
    settings: { symbolFile, linesOnlyOf: linesOnlyOf && probed },
    probed,
  };
  const ends = new Int32Array(2);
  syscall('socketpair', AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends);
  keepDescriptorsFromChildren();
  const server = closing(ends[1], (socket) =>
    spawn(process.execPath, [path.join(__dirname, 'symbol-server.js'), JSON.stringify(request)], {
      stdio: ['ignore', 'pipe', 'ignore', socket],
      env: helperEnvironment(),
      detached: true,
    }),
  );
  server.unref();
  const ready = new Promise((resolve) => {
    server.on('error', resolve);
    server.stdout?.on('close', resolve).resume();
  });
  return { socket: ends[0], ready };
}
