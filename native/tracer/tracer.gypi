{
  "includes": ["../agent/agent.gypi"],
  "targets": [
    {
      "target_name": "dprobes-tracer",
      "type": "executable",
      "sources": [
        "<!@(ls native/tracer/*.cc native/tracer/*/*.cc)",
        "<!@(ls native/area/*.cc native/vm/*.cc native/launcher/gate.cc)",
      ],
      "cflags": ["-O2"],
      "cflags!": ["-O3"],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
    },
  ],
}
