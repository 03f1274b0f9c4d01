// `--snapshot`
import { UserError } from '../base/errors';
import { flushRecorder } from '../kernel-engine/recorder';
import { readPpdf } from '../ppdf/read';
import { Pin, hasRecorder, usingMap } from '../state/pins';
import { isTraced } from '../state/registry';
import { noneInserted, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus } from './output';

export async function snapshot({ options }: CommandLine): Promise<number> {
  await withPrograms(options, async (session, programs) => {
    const { directory } = session;
    if (programs.length === 0) throw new UserError(noneInserted(directory));
    const recording = programs.flatMap(({ parts }) => parts).filter((part) => hasRecorder(directory, part));
    const traced = programs
      .filter(isTraced)
      .flatMap(({ parts }) => parts)
      .filter((part) => readPpdf(session.ppdfOf(part)).program.settings.ring > 0);
    if (recording.length + traced.length === 0) {
      throw new UserError('no program has a flight recorder; give one "ring = N", and its probes "record = ring"');
    }
    for (const part of recording) {
      // Each flush needs room in the ring.
      await session.tell({ ask: 'flush' });
      usingMap(directory, Pin.ring, (ring) =>
        usingMap(directory, Pin.status(part), (status) =>
          usingMap(directory, Pin.recorder(part), (recorder) => flushRecorder({ ring, status, recorder })),
        ),
      );
    }
    if (traced.length > 0) await session.daemon.ask({ ask: 'snapshot', parts: traced.map(({ id }) => id) });
    await session.daemon.ask({ ask: 'flush' });
  });
  return ExitStatus.Done;
}
