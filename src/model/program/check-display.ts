// The loader's check of a Display.
import { WordBits } from '../../support/base/words';
import { DISPLAY_LIMITS, Display, DisplayFetch, DisplayStep, outerSteps } from './display';
import { INSTRUCTIONS } from './instructions';
import { demand } from './malformed';
import { NumericOperand, isWithin, operandRange } from './operands';

const MAX_FETCH_LENGTH = 1024;

/** A display's code works on its inputs and on memory alone, so it is the same at every place. */
const COMPUTING = new Set<string>(
  'Push PushSaved Add Sub Mul Div Or ShlN ShrN PblN PzlN Xchg DupN Ros PushMem8 PushMem16 PushMem32 PushMem64'.split(
    ' ',
  ),
);

function checkFetch(fetch: DisplayFetch, words: number, inputs: number, wordBits: WordBits): void {
  demand(fetch.length <= MAX_FETCH_LENGTH, `a display has code of more than ${MAX_FETCH_LENGTH} instructions`);
  let depth = 0;
  for (const { op, operand } of fetch) {
    const form = INSTRUCTIONS[op];
    const fault = `a display cannot hold "${form.syntax}" with ${operand}`;
    demand(COMPUTING.has(op), fault);
    const range = operandRange(form.operand as NumericOperand, { wordBits, vars: 0, gvars: 0 });
    const pops = form.pops === 'varies' ? Number(operand) : form.pops;
    demand(isWithin(operand, op === 'PushSaved' ? [0n, BigInt(inputs - 1)] : range) && pops <= depth, fault);
    depth += (form.pushes !== 'varies' ? form.pushes : op === 'DupN' ? Number(operand) : 1) - pops;
  }
  demand(depth === words, `the code of a display leaves ${depth} words`);
}

function checkSteps(steps: readonly DisplayStep[], inputs: number, nesting: number, wordBits: WordBits): void {
  demand(nesting <= DISPLAY_LIMITS.nesting, 'a display nests too deep');
  for (const [step, bodies] of outerSteps(steps)) {
    if (step.kind === 'literal') continue;
    if ('bits' in step) demand(step.bits >= 1 && step.bits <= 64, `a display has a number of ${step.bits} bits`);
    if (step.kind === 'name') demand(step.names.length <= DISPLAY_LIMITS.names, 'a display has too many names');
    if (step.kind === 'list') demand(step.stride < 2 ** 31, 'a display has elements that are too large');
    demand(bodies.length <= DISPLAY_LIMITS.steps, 'a display has too many cases');
    checkFetch(step.fetch, 'bits' in step ? Math.ceil(step.bits / wordBits) : 2, inputs, wordBits);
    for (const body of bodies) checkSteps(body, inputs + Number(step.kind === 'list'), nesting + 1, wordBits);
  }
}

/** Throws a MalformedError. */
export function checkDisplay({ wordBits, inputs, steps }: Display): void {
  demand(inputs <= DISPLAY_LIMITS.inputs, `a display has more than ${DISPLAY_LIMITS.inputs} inputs`);
  demand(steps.length <= DISPLAY_LIMITS.steps, `a display has more than ${DISPLAY_LIMITS.steps} steps`);
  checkSteps(steps, inputs, 0, wordBits);
}
