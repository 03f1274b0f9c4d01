// The first import of each program of ours. A library must never import it, since it changes its process's loader.
import { quickenRequire } from './quick-require';

quickenRequire();
