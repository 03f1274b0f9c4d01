{
  "targets": [
    {
      "target_name": "dprobes-agent",
      "type": "executable",
      "sources": ["<!@(ls native/agent/*.cc native/vm/*.cc)"],
      # It runs in any thread of any program: no library, no thread-local data, and no vector or x87 register.
      "cflags": [
        "-O2",
        "-ffreestanding",
        "-fPIE",
        "-fvisibility=hidden",
        "-mgeneral-regs-only",
        "-fno-stack-protector",
        "-fno-asynchronous-unwind-tables",
        "-fcf-protection=none",
      ],
      "cflags!": ["-O3", "-fPIC", "-pthread", "-fno-omit-frame-pointer"],
      "ldflags": ["-nostdlib", "-static-pie", "-Wl,-e,agentSymbols", "-Wl,-z,noexecstack"],
      "ldflags!": ["-rdynamic", "-pthread"],
    },
  ],
}
