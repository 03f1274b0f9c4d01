// Locations that need debug information.
import { Probe } from '../../program/program';
import { BindError } from '../problem';
import { Found } from './found';
import { KernelImage } from './image';

export function findInSource(image: KernelImage, probe: Probe): Found[] {
  throw new BindError(
    `"${probe.locationText}" needs debug information, which ${image.title} lacks`,
    'use symbol+offset',
  );
}
