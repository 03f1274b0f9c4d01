// Attaches one part to the present version of its module.
import fs from 'node:fs';
import { loadPlan } from '../../../engine/kernel/load';
import { createRecorderMap } from '../../../engine/kernel/recorder';
import { siteReports } from '../../../engine/kernel/sites/stepping';
import { sharingHistograms } from '../../../model/plan/histograms';
import { Plan } from '../../../model/plan/plan';
import { Program } from '../../../model/program/program';
import { ORDERING_FIELD } from '../../script/transcript';
import { fieldsNeededBy } from '../../../output/sinks/open';
import { openPinned } from '../../../support/system/bpf';
import { batchesOf } from './batches';
import { PinnedLinks } from './pinned-links';
import { Pin, ensureMap, usingStatus } from './pins';
import { alignToStored, fileOffsetsOf, probeOf } from './places';
import { Attachment, Installed, Part, StoredPlace } from './registry';
import { Session } from './session';
import { loadTraced, runOptionsFor } from './traced';

interface AttachRequest {
  readonly installed: Installed;
  readonly part: Part;
  readonly program: Program;
  readonly plan: Plan;
  readonly fileFd?: number;
  /** If set, only the places for which it holds are attached. It sees each place as it was before. */
  readonly only?: (place: StoredPlace) => boolean;
}

/** On the process engine only the start hold is attached here. The daemon's tracer puts the probes in. */
async function attachTraced(
  session: Session,
  { installed, part, program, fileFd, plan: given }: AttachRequest,
): Promise<void> {
  const { directory } = session;
  const { places, plan } = alignToStored(part, program, sharingHistograms(given, installed.histograms ?? []));
  const attachmentId = session.newId();
  const links = new PinnedLinks(directory, { id: attachmentId });
  const [status, ring, answers] = [Pin.status(part), Pin.ring, Pin.starts].map((name) =>
    openPinned(directory.pinned(name)),
  );
  try {
    links.create();
    const options = runOptionsFor(part.recipe, installed.script !== undefined);
    const hold = { maps: { status, ring, answers }, filter: part.recipe.filter, attachmentId };
    const { notes, programIds } = await loadTraced({ ...hold, plan, options, links, fileFd });
    part.rows = places.map((place, index) => ({ ...place, note: notes.get(index) }));
    noteAttachment(installed, part, plan, { id: attachmentId, programIds });
  } finally {
    for (const fd of [status, ring, answers]) fs.closeSync(fd);
  }
}

function noteAttachment(installed: Installed, part: Part, plan: Plan, attachment: Attachment): void {
  const companions = plan.companions?.flatMap(({ name, file }) =>
    file ? { path: name, identity: file.identity } : [],
  );
  part.attachments.push({ ...attachment, file: plan.module.file?.identity, companions });
  installed.histograms = plan.histograms;
  part.seen = plan.module.file?.identity;
  installed.name = plan.module.name;
  installed.wordBits = plan.module.wordBits;
}

export async function attachPart(session: Session, request: AttachRequest): Promise<void> {
  if (request.part.recipe.engine === 'process') return attachTraced(session, request);
  const { directory } = session;
  const { installed, part, program, fileFd, only } = request;
  const aligned = alignToStored(part, program, sharingHistograms(request.plan, installed.histograms ?? []));
  const isWanted = (index: number): boolean => only === undefined || only(part.rows[index]);
  const sites = usingStatus(directory, part, (status) =>
    aligned.plan.sites.filter(({ place }) => isWanted(place) && !status.isRetired(place)),
  );
  // Every part of a program sees all of its variables.
  const settings = { ...aligned.plan.settings, vars: installed.vars, gvars: installed.gvars };

  if (settings.ring > 0) ensureMap(directory, Pin.recorder(part), () => createRecorderMap(request.plan));
  const batches = batchesOf(program);

  const id = session.newId();
  const links = new PinnedLinks(directory, { id });
  const open = (name: string): number => openPinned(directory.pinned(name));
  const maps = {
    status: open(Pin.status(part)),
    locals: open(Pin.locals(installed)),
    globals: open(Pin.globals),
    ring: open(Pin.ring),
    ...(settings.ring > 0 && { recorder: open(Pin.recorder(part)) }),
    ...(program.data && { data: open(Pin.data(installed)) }),
  };
  try {
    links.create();
    const { plan, notes, programIds, watches } = await loadPlan({
      plan: { ...aligned.plan, settings, sites },
      loadId: part.id,
      announcerId: id,
      maps,
      sharding: installed.sharding,
      scope: { kind: 'all' },
      filter: part.recipe.filter,
      maxRate: part.recipe.maxRate,
      fastReturns: part.recipe.fastReturns,
      neighbours: installed.parts.flatMap((other) => (other === part ? [] : other.rows.map(({ address }) => address))),
      fields: [
        ...fieldsNeededBy(part.recipe.destination.target, part.recipe.format.fields),
        ...(installed.script === undefined ? [] : [ORDERING_FIELD]),
      ],
      links,
      batchOf: (place) => batches[probeOf(aligned.places[place])],
      fileFd,
      notify: session.notify,
    });
    const reports = siteReports(plan);
    const offsets = fileOffsetsOf(plan);
    part.rows = aligned.places.map((place, index) => {
      if (!isWanted(index)) return part.rows[index];
      const attached = { note: notes.get(index), sites: reports.get(index), fileOffset: offsets.get(index) };
      return { ...place, ...attached, unapplied: place.unapplied ?? plan.places[index].refusal };
    });
    noteAttachment(installed, part, plan, { id, programIds, watches });
  } finally {
    for (const fd of Object.values(maps)) fs.closeSync(fd);
  }
}
