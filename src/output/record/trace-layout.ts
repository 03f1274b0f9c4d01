// An LTT trace, in CTF 1.8. Its description is the same for every trace, so that a later sink can add a stream.

export const PACKET_MAGIC = 0xc1fc1fc1;
export const Packet = { begin: 8, end: 16, contentBits: 24, packetBits: 28, events: 32 } as const;
export const EventId = { Plain: 0, Formatted: 1 } as const;

/** Of a trace's files, the streams, oldest first. */
export function streamsIn(names: readonly string[]): { name: string; number: number }[] {
  return names
    .map((name) => ({ name, number: Number(/^stream_(\d{1,9})$/.exec(name)?.[1]) }))
    .filter(({ number }) => number >= 0)
    .sort((a, b) => a.number - b.number);
}

const STREAM = `/* CTF 1.8 */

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

`;

const event = (id: number, more: string): string => `event {
	name = "dprobes:record";
	id = ${id};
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
${more}		uint16_t length;
		hex8_t data[length];
	};
};
`;

/** The metadata of traces from before records had formats. A sink that adds to such a trace upgrades it. */
export const FIRST_TRACE_METADATA = STREAM + event(EventId.Plain, '');

export const TRACE_METADATA = `${FIRST_TRACE_METADATA}\n${event(EventId.Formatted, '\t\tstring text;\n\t\tstring format;\n')}`;
