/** Keeps the daemon's memory flat: its garbage is short-lived. The build makes a code cache for these flags too. */
export const DAEMON_FLAGS = ['--max-semi-space-size=2'];
