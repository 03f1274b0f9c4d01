// The process that reads symbols for a tracer. A thread waits for each answer, perhaps with the data area's lock, so
// the command cannot give them: it may be waiting for that lock, or for the reader of its output.
//
// Descriptor 3 is a socket of whole messages. A question is four words, its serial number and `SymbolQuestion` in
// native/tracer/hits/symbol_server.h, and then any Mapping. The reply is the serial number and a `vm::SymbolAnswer`.
import fs from 'node:fs';
import { tolerating } from '../../support/base/errors';
import { nameThreads } from '../../support/system/processes';
import { USER_QUERY, answerBytes } from '../../model/plan/symbols';
import { answerQuery, scriptSymbolizer } from '../../output/backtrace/script-symbols';
import { LONGEST_TAIL, Mapping, MappingAt } from '../../output/backtrace/snapshot';
import { symbolSettings } from '../../output/backtrace/symbol-settings';
import { identify, ifReadable, withUntrustedFile } from '../../output/backtrace/untrusted';
import type { ServerRequest } from './symbol-service';

const SOCKET = 3;
const QuestionAt = { address: 8, query: 16, pid: 24, mapping: 32 } as const;

function replyTo(question: Buffer): Buffer {
  const query = question.readUInt32LE(QuestionAt.query);
  const where =
    query & USER_QUERY
      ? { mapping: new Mapping(question.subarray(QuestionAt.mapping)), pid: question.readUInt32LE(QuestionAt.pid) }
      : undefined;
  const answer = answerQuery(question.readBigUInt64LE(QuestionAt.address), query, where);
  return Buffer.concat([question.subarray(0, QuestionAt.address), answerBytes(answer)]);
}

function readAhead(file: string): void {
  const path = Buffer.from(file).toString('latin1');
  const buildId = withUntrustedFile(path, () => true, identify);
  if (buildId) ifReadable(() => scriptSymbolizer().buildOf({ path, buildId }).holding(0n));
}

function serve({ name, settings, probed }: ServerRequest): void {
  nameThreads(name);
  Object.assign(symbolSettings, settings);
  probed.forEach(readAhead);
  // This tells the command that we are ready.
  fs.closeSync(1);
  const buffer = Buffer.alloc(QuestionAt.mapping + MappingAt.tail + LONGEST_TAIL);
  for (let length; (length = fs.readSync(SOCKET, buffer)) > 0;)
    fs.writeSync(SOCKET, replyTo(buffer.subarray(0, length)));
}

tolerating(['EPIPE', 'ECONNRESET'], () => serve(JSON.parse(process.argv[2]) as ServerRequest));
