/** Keeps the daemon's memory flat: its garbage is short-lived. The build makes a code cache for these flags too. */
export const DAEMON_FLAGS = ['--max-semi-space-size=2'];

/** For a limited address space. V8 checks WebAssembly's bounds then, and our own code is the same. */
export const NO_WASM_GUARD = '--disable-wasm-trap-handler';
