// The frame in which a record crosses a serial line: see docs/logs.md.

export const FRAME_FACILITY = 1;

/** Bits of the mask. Their fields follow in this order. */
export const FrameBit = {
  /** Major, minor, CPU, and the data's length */
  Always: 0x807,
  Pid: 0x8,
  Uid: 0x10,
  Cs: 0x20,
  Ip: 0x40,
  Ss: 0x80,
  Sp: 0x100,
  Time: 0x200,
  Name: 0x400,
  Location: 0x1000,
  Tid: 0x2000,
  WallTime: 0x4000,
  Format: 0x8000,
} as const;

export const LONGEST_FRAME_LOCATION = 1024;
