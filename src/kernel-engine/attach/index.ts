import { Trigger } from '../../plan/plan';
import { prepareUserWatchpoints } from '../watch/watches';
import { Attacher } from './attacher';
import { attachUprobes } from './uprobe';

export const ATTACHERS: Partial<Record<Trigger['kind'], Attacher>> = {
  breakpoint: attachUprobes,
  watchpoint: prepareUserWatchpoints,
};
