// Why a kill of the tracer may take a process with it. src/process-engine/messages.ts has the words.
#pragma once

enum Unguarded : unsigned char { kFilterForbidsGuard, kGuardFailed, kHandlerFaults, kSetsTrapAction, kBlocksTrap };
