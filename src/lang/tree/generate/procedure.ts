// Code for statements, and the frame of a function or handler around them.
import { KeyType, keyOperand, orderOperand } from '../../../model/program/data';
import { Position, errorAt } from '../../../model/program/diagnostic';
import { Action, Local, bytesOf, keyTypeOf } from '../ir';
import { Code, Label, Line, UnitTables } from './code';
import { ValueWriter } from './values';

type Of<Kind extends Action['kind']> = Action & { kind: Kind };

const NO_LIMIT = 0x7fffffff;
const MARK = -1;
/** The first word that a hit pushes holds what is left of MAXACTION. It is at this offset from an `sbp` of 0. */
const BUDGET = -1;

/** The array loops and the `try` that enclose a statement. */
interface Nesting {
  readonly openLoops: number;
  readonly catcher?: Label;
}

interface Exit extends Nesting {
  readonly label: Label;
}

export const positionText = ({ file, line, column }: Position): string => bytesOf(`${file}:${line}:${column}`);

class ActionWriter extends ValueWriter {
  private nesting: Nesting = { openLoops: 0 };
  private exits: Partial<Record<'break' | 'continue' | 'next' | 'return', Exit>> = {};
  private returned?: Exit;

  /** Leaves the result, if there is one, on its stack. */
  body(action: Action, result: KeyType | undefined): void {
    const [empty, end] = [this.exit(), new Label()];
    this.returned = { ...empty, label: end };
    this.inside({ return: empty }, this.nesting, () => this.action(action));
    this.code.place(empty.label);
    this.empty(result);
    this.code.place(end);
  }

  protected action(action: Action): void {
    const { code } = this;
    code.at = action.at;
    switch (action.kind) {
      case 'block':
        return action.body.forEach((inner) => this.action(inner));
      case 'evaluate':
        return this.effect(action.value);
      case 'if': {
        const hasElse = action.whenFalse.kind !== 'block' || action.whenFalse.body.length > 0;
        return this.either(
          action.condition,
          () => this.action(action.whenTrue),
          hasElse ? () => this.action(action.whenFalse) : undefined,
        );
      }
      case 'loop':
        return this.loop(action);
      case 'each':
        return this.each(action);
      case 'spend':
        return this.spend(action);
      case 'clear':
        return code.emit('Clear', this.unit.indexOf(action.global));
      case 'try':
        return this.tryCatch(action);
      case 'attempt': {
        const next = this.exit();
        this.inside({ next }, this.nesting, () => this.action(action.body));
        return code.place(next.label);
      }
      case 'return':
        if (action.value) this.value(action.value);
        return this.leave(action.value ? this.returned : this.exits.return, action);
      default:
        return this.leave(this.exits[action.kind], action);
    }
  }

  private exit(nesting = this.nesting): Exit {
    return { ...nesting, label: new Label() };
  }

  private inside(exits: ActionWriter['exits'], nesting: Nesting, write: () => void): void {
    const outer = { exits: this.exits, nesting: this.nesting };
    Object.assign(this, { exits: { ...this.exits, ...exits }, nesting });
    write();
    Object.assign(this, outer);
  }

  private setCatcher({ catcher }: Nesting): void {
    if (catcher) this.code.emit('Sx', catcher);
    else this.code.emit('Ux');
  }

  private leave(to: Exit | undefined, { kind, at }: Action): void {
    if (to === undefined) throw errorAt(at, `"${kind}" belongs in a loop`);
    for (let open = this.nesting.openLoops; open > to.openLoops; open--) this.code.emit('EndEach');
    if (to.catcher !== this.nesting.catcher) this.setCatcher(to);
    this.code.emit('Jmp', to.label);
  }

  private spend({ kind, cost, at }: Of<'loop' | 'each' | 'spend'>): void {
    if (cost === 0) return;
    const { code } = this;
    const enough = new Label();
    code.emitAll('SaveSbp', ['Push', 0], 'RestoreSbp');
    code.emitAll(['PushSbpN', BUDGET], ['Push', -cost], 'Add', ['CopySbpN', BUDGET]);
    code.emitAll('Xchg', 'RestoreSbp', ['Jge', enough]);
    const what = kind === 'spend' ? 'function' : 'loop';
    this.text('Str', `MAXACTION exceeded in the ${what} at ${positionText(at)}; raise it with -D MAXACTION=N`);
    code.emit('Throw');
    code.place(enough);
    code.emit('Ros', 1);
  }

  private loop(loop: Of<'loop'>): void {
    const { code } = this;
    const [top, again, end] = [new Label(), this.exit(), this.exit()];
    code.place(top);
    this.branch(loop.condition, false, end.label);
    this.spend(loop);
    this.inside({ break: end, continue: again }, this.nesting, () => this.action(loop.body));
    code.place(again.label);
    this.action(loop.step);
    code.emit('Jmp', top);
    code.place(end.label);
  }

  private each(loop: Of<'each'>): void {
    const { code } = this;
    const index = this.unit.indexOf(loop.global);
    const nesting = { ...this.nesting, openLoops: this.nesting.openLoops + 1 };
    const [again, end] = [this.exit(nesting), this.exit(nesting)];
    if (loop.limit) this.value(loop.limit);
    else code.emit('Push', NO_LIMIT);
    code.emit('Each', orderOperand(index, loop.order));
    code.place(again.label);
    code.emit('Next', end.label);
    loop.keyLocals.forEach((local, key) => {
      code.emit('Key', keyOperand(index, key + 1));
      this.emit(this.unit.types.floats?.coding(loop.global.keys?.[key]));
      code.store(code.slotOf(local));
    });
    this.spend(loop);
    this.inside({ break: end, continue: again }, nesting, () => this.action(loop.body));
    code.emit('Jmp', again.label);
    code.place(end.label);
    code.emit('EndEach');
  }

  private tryCatch({ body, message, handler }: Of<'try'>): void {
    const { code } = this;
    this.catching(
      () => this.action(body),
      () => {
        if (message) {
          code.emit('StrError');
          code.store(code.slotOf(message));
        }
        this.action(handler);
      },
    );
  }

  /** An exception unwinds neither stack, so the catch puts both back as they were at the try. */
  protected catching(body: () => void, handler: () => void): void {
    const { code } = this;
    const [catcher, end] = [new Label(), new Label()];
    const slots = [code.borrow('number'), code.borrow('number')];
    const [top, mark] = slots.map(({ index }) => index);
    code.emitAll('SaveTsp', ['PopSbpN', top], 'Mark', ['PopSbpN', mark], ['Sx', catcher]);
    this.inside({}, { ...this.nesting, catcher }, body);
    this.setCatcher(this.nesting);
    code.emit('Jmp', end);
    code.place(catcher);
    code.emitAll(['PushSbpN', top], 'RestoreTsp', ['PushSbpN', mark], 'Leave');
    code.release(...slots);
    this.setCatcher(this.nesting);
    handler();
    code.place(end);
  }
}

interface Procedure {
  readonly at: Position;
  readonly parameters: readonly Local[];
  readonly result?: KeyType;
  readonly body: Action;
}

/** Writes a procedure that pops its arguments from their stacks, and pushes its result. */
export function writeProcedure({ at, parameters, result, body }: Procedure, unit: UnitTables): Line[] {
  const code = new Code(at);
  code.takeParameters(parameters);
  const givenStrings = code.strings;
  const givenNumbers = parameters.filter((each) => keyTypeOf(each.cell) === 'number').length;
  new ActionWriter(code, unit).body(body, result);

  code.at = at;
  const hasStrings = code.strings > 0;
  if (hasStrings) code.emitAll(['PushSbpN', MARK], result === 'string' ? 'LeaveStr' : 'Leave');
  if (result === 'number') code.emit('PopSbpN', givenNumbers - 1);
  code.emitAll(['Push', result === 'number' ? givenNumbers - 1 : givenNumbers], 'SaveSbp', 'Add', 'RestoreTsp', 'Ret');

  // The frame's size is known only now, so its set-up is written last, and goes first.
  const setUp = new Code(at);
  setUp.emitAll('SaveTsp', 'RestoreSbp', hasStrings ? ['Enter', givenStrings] : ['Push', 0]);
  if (code.strings > givenStrings) setUp.emit('StrReserve', code.strings - givenStrings);
  if (code.words > 1) setUp.emit('Push', 0);
  if (code.words > 2) setUp.emit('DupN', code.words - 1);
  const labels = new Set(code.lines.map(({ operand }) => operand).filter((operand) => operand instanceof Label));
  for (const label of labels) label.index += setUp.lines.length;
  return [...setUp.lines, ...code.lines];
}
