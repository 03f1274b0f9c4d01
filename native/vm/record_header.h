#pragma once

#include "host.h"

struct RecordHeader {
  uint32_t load;
  uint32_t place;
  uint16_t major;
  uint16_t minor;
  vm::RecordKind kind;
  uint8_t facility;
  uint16_t length;
  uint32_t cpu;
  uint32_t pid;
  uint32_t tid;
  uint32_t uid;
  uint64_t ip;
  uint64_t sp;
  uint64_t time;
  char name[16];
  uint16_t cs;
  uint16_t ss;
  uint32_t padding;
};
static_assert(sizeof(RecordHeader) == 80);
