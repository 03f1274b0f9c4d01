/** DPROBES_JUMP=0 keeps the process engine to `int3`, in both commands. */
export function environmentAllowsJumps(): boolean {
  return process.env.DPROBES_JUMP !== '0';
}
