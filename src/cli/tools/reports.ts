// Takes what a tool's script prints, and shows each report: those of the intervals at once, and the last with the losses.
import { Answer, Losses } from '../../output/answer/answer';
import { AnswerReader } from '../../output/answer/lines';
import { sumAnswers } from '../../output/answer/sum';
import { notify } from '../output';
import { AnswerOutput } from './answer-output';
import type { Collector } from './tool';

export class Reports implements Collector {
  private readonly reader = new AnswerReader({
    onEvent: (event) => this.output.showEvent(event),
    onAnswer: (answer) => this.take(answer),
  });
  /** What is not yet written for good. */
  private pending?: Answer;
  private isEnding = false;

  /** `blank` is the answer of a run that printed nothing. */
  constructor(
    private readonly output: AnswerOutput,
    private readonly blank: Answer,
    private readonly reportsState: boolean,
  ) {}

  write(bytes: Buffer): 'written' | 'closed' {
    this.reader.write(bytes);
    this.output.flush();
    return this.output.isOpen ? 'written' : 'closed';
  }

  expectEnd(): void {
    this.isEnding = true;
  }

  finish(losses: Losses, caveats: readonly string[]): void {
    this.reader.finish(this.blank.tool);
    const last = this.pending ?? this.blank;
    const answer = { ...last, title: this.blank.title, losses, caveats: [...last.caveats, ...caveats] };
    if (this.output.takesSeveral) this.output.append(answer);
    else this.output.replace(answer);
  }

  close(): void {
    this.output.close();
  }

  private take(answer: Answer): void {
    const { output, pending } = this;
    for (const caveat of answer.caveats) notify(`warning: ${caveat}`);
    if (output.takesSeveral && !this.isEnding) return output.append(answer);
    this.pending = pending && !this.reportsState ? sumAnswers([pending, answer]) : answer;
    if (!this.isEnding && output.isOwnFile) output.replace(this.pending);
  }
}
