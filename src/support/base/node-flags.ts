/** Keeps the daemon's memory flat: its garbage is short-lived. The build makes a code cache for these flags too. */
export const DAEMON_FLAGS = ['--max-semi-space-size=1'];

/** For a limited address space: V8 then checks WebAssembly's bounds without guard pages. The code cache stays valid. */
export const NO_WASM_GUARD = '--disable-wasm-trap-handler';
