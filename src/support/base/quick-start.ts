// Each of our programs imports this first. The library must never import it: it changes the host's module loader.
import { quickenRequire } from './quick-require';

quickenRequire();
