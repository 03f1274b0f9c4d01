/** Describes, in CTF 1.8, what trace.ts writes. It is the same for every trace, so that a later sink can add a stream. */
export const TRACE_METADATA = `/* CTF 1.8 */

typealias integer { size = 16; align = 8; signed = false; } := uint16_t;
typealias integer { size = 32; align = 8; signed = false; } := uint32_t;
typealias integer { size = 64; align = 8; signed = false; } := uint64_t;
typealias integer { size = 8; align = 8; signed = false; base = 16; } := hex8_t;
typealias integer { size = 16; align = 8; signed = false; base = 16; } := hex16_t;
typealias integer { size = 64; align = 8; signed = false; base = 16; } := hex64_t;

trace {
	major = 1;
	minor = 8;
	byte_order = le;
	packet.header := struct {
		uint32_t magic;
		uint32_t stream_id;
	};
};

env {
	tracer_name = "dprobes";
};

clock {
	name = wall;
	description = "The monotonic clock, set to the time of day when the stream began";
	freq = 1000000000;
	offset = 0;
	absolute = true;
};

typealias integer { size = 64; align = 8; signed = false; map = clock.wall.value; } := wall_t;

stream {
	id = 0;
	packet.context := struct {
		wall_t timestamp_begin;
		wall_t timestamp_end;
		uint32_t content_size;
		uint32_t packet_size;
	};
	event.header := struct {
		uint16_t id;
		wall_t timestamp;
	};
};

event {
	name = "dprobes:record";
	id = 0;
	stream_id = 0;
	fields := struct {
		uint16_t major;
		uint16_t minor;
		uint32_t cpu;
		uint32_t pid;
		uint32_t tid;
		uint32_t uid;
		hex16_t cs;
		hex64_t eip;
		hex16_t ss;
		hex64_t esp;
		uint64_t tsc;
		string procname;
		string location;
		uint16_t length;
		hex8_t data[length];
	};
};
`;
