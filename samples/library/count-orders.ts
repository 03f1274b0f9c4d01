// Probes the shop from a program: builds a PPDF, inserts it, and reads the counters and the records. It needs root.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { assemble, insert, query, readPpdf, readRecords, remove, writePpdf } from 'dprobes';

async function main(): Promise<void> {
  writeFileSync('calls.ppdf', writePpdf(assemble('samples/calls.rpn').program));

  await insert(readPpdf('calls.ppdf'), { set: 'example', logTo: 'calls.log' });
  try {
    execFileSync('./shop');
    const [shop] = (await query({ set: 'example' })).modules;
    console.log(`${shop.locals[0]} orders, ${shop.probes[0].dropped} records lost`);
  } finally {
    await remove({ set: 'example' });
  }

  for await (const { items } of readRecords('calls.log')) {
    const [item, quantity] = items;
    if (item.type === 'string' && quantity.type === 'words') console.log(`${quantity.values[0]} ${item.bytes}`);
  }
}

void main();
