#pragma once

// Whether the kernel lets a tracer write to read-only memory, as tried on a child of ours.
bool mayPatchCode();
