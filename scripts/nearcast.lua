-- A Wireshark dissector for Nearcast: tshark -X lua_script:nearcast.lua, or copy it to a plugin folder.
-- docs/reference/protocol.md has the formats. With a key, only headers and seals can be read.

local proto = Proto("nearcast", "Nearcast")
local PORT, MAGIC, VERSION, HEADER_BYTES = 7390, 0xca, 1, 56

local types = {
	"ODATA", "RDATA", "NACK", "ANNOUNCE", "REPORT", "SUMMARY",
	[16] = "JOIN", [17] = "JOIN_ACK", [18] = "LEAVE", [19] = "CHALLENGE", [20] = "PROBE",
	[21] = "PROBE_ACK", [22] = "REGISTER", [23] = "UNREGISTER", [24] = "RESOLVE", [25] = "RESOLVED",
	[26] = "STATUS", [27] = "STATUS_PAGE", [28] = "DIRECTORY", [29] = "DIRECTORY_ACK", [30] = "NAME",
	[31] = "NAME_ACK", [32] = "OPEN", [33] = "OPENED", [34] = "PULL", [35] = "BLOCK", [36] = "MIGRATE",
	[37] = "REFUSED", [38] = "HOSTS", [39] = "HOSTS_ACK",
}

local fields = {}

local function field(kind, name, ...)
	fields[name] = fields[name] or ProtoField[kind]("nearcast." .. name, (name:gsub(".*%.", "")), ...)
	return fields[name]
end

-- A layout is a list of items, each a size and the field that shows it, if one does.
local function number(name, bytes, names)
	return { bytes, field("uint" .. 8 * bytes, name, base.DEC, names) }
end

local function hex(name, bytes)
	return { bytes, bytes > 8 and field("bytes", name) or field("uint" .. 8 * bytes, name, base.HEX) }
end

local function text(name, bytes)
	return { bytes, field("string", name) }
end

local function address(name)
	return { 20, parts = { { 16, field("ipv6", name) }, number(name .. "_port", 2) } }
end

local start = {
	hex("magic", 1), number("version", 1), number("type", 1, types), hex("flags", 1), hex("token", 4),
	hex("gumsid", 16), hex("transfer", 8),
}
local flags = {}
for bit, name in ipairs({ "sealed", "bypass", "on_path", "offloaded" }) do
	flags[bit] = field("bool", "flags." .. name, 8, nil, math.floor(2 ^ (bit - 1)))
end

local chunk = { 8, parts = { { 2 }, number("segment", 4), number("chunk", 2) } }
local stamp = number("stamp_us", 4)
local data = {
	chunk, number("index", 1), number("count", 1), number("hops", 1), number("origin", 1), stamp,
	number("segment_bytes", 4), number("packet_bytes", 2), number("chunk_packets", 1),
}
local request = { hex("nonce", 8), { 2 }, number("hops", 1), { 1 }, stamp, hex("cookie", 8) }
local rests = {
	ODATA = data, RDATA = data, ANNOUNCE = data, BLOCK = data,
	NACK = { chunk, number("child", 2), { 2 }, stamp, hex("bitmap", 8) },
	REPORT = { { 8 }, number("child", 2), { 2 }, stamp },
	SUMMARY = { hex("branch", 8), number("child", 2), hex("stripes", 1), { 1 }, stamp },
}

local function view(name)
	local parts = {}

	for i, figure in ipairs({ "echo_us", "held_us", "lost_packets", "kib_per_s", "room_segments" }) do
		parts[i] = number(name .. "_" .. figure, 4)
	end
	return { 20, parts = parts }
end

local page = { number("status.offset", 4), number("status.total_bytes", 4) }
local bodies = {
	JOIN = {
		number("join.role", 1, { "receiver", "node", "sender" }), number("join.repairs_only", 1),
		number("join.height", 1), number("join.lan", 1, { [0] = "no", "willing", "heard" }),
		number("join.rtt_us", 4), address("join.target"), text("join.name", 128), number("join.mtu", 2),
		{ 2 }, number("join.data_packets", 8), number("join.lost_packets", 8),
	},
	JOIN_ACK = {
		number("ack.status", 1, {
			[0] = "joined", "waiting", "no resolver", "gone", "another sender", "full", "no port",
			"offloaded", "invalid", "cut off", "own host", "no node", "port full",
		}),
		number("ack.depth", 1), number("ack.child", 2), number("ack.mtu", 2), number("ack.chunk_packets", 1),
		{ 1 }, number("ack.root_rtt_us", 4), address("ack.resolver"), hex("ack.path", 256),
		address("ack.root"), address("ack.lan"),
	},
	ANNOUNCE = {
		number("announce.oldest_segment", 8), number("announce.report_bytes", 4),
		number("announce.report_us", 4), number("announce.rtt_us", 4),
		number("announce.phase", 1, { [0] = "gathering", "sending", "ended", "failed" }),
		number("announce.poll", 1), number("announce.stream", 1), number("announce.verdicts", 1),
		text("announce.reason", 200),
	},
	REPORT = {
		hex("report.receiver", 8), number("report.done", 8), number("report.limit", 8),
		number("report.received_bytes", 8), number("report.lost_packets", 8), number("report.echo_us", 4),
		number("report.held_us", 4), number("report.buffer_bytes", 4), number("report.mtu", 2),
		number("report.chunk_packets", 1), number("report.outcome", 1, { [0] = "running", "verified", "failed" }),
		number("report.known", 1), number("report.repairs_only", 1), number("report.summarized", 1), { 1 },
		address("report.address"), text("report.host", 64),
	},
	SUMMARY = {
		hex("summary.id_sum", 8), hex("summary.slowest", 8), number("summary.done", 8),
		number("summary.receivers", 4), number("summary.buffer_bytes", 4), view("summary.worst"),
		view("summary.typical"), number("summary.worst_round", 1), number("summary.typical_round", 1),
		number("summary.fan_in", 2), number("summary.patience_ms", 2), { 2 },
	},
	STATUS = page, STATUS_PAGE = page,
}

-- What version 2 adds at the end of a body.
local additions = {
	JOIN = {
		number("join.protocol", 1), hex("join.flags", 1), hex("join.stripes", 1), number("join.plan", 1),
		hex("join.failed", 1), number("join.prefix_bits", 1), number("join.branches", 1),
		number("join.copies", 1), address("join.relay"), hex("join.unreached", 1), { 3 },
	},
	JOIN_ACK = {
		number("ack.protocol", 1), hex("ack.flags", 1), number("ack.plan", 1), hex("ack.starved", 1),
		number("ack.copies", 1), number("ack.renew_s", 1), { 2 }, address("ack.parent_0"), address("ack.parent_1"),
	},
}

local data_seal = { hex("key_id", 4), hex("tag", 16) }
local message_seal = { hex("session", 12), number("counter", 8), data_seal[1], data_seal[2] }
local payload = field("bytes", "payload")
local lost = field("uint8", "lost")
local short = ProtoExpert.new("nearcast.short", "Datagram too short", expert.group.MALFORMED, expert.severity.ERROR)
proto.fields = fields
proto.experts = { short }

-- Shows the layout from offset `at`, and returns where it ends; or nil if it passes `stop`.
local function show(tree, buffer, at, stop, layout)
	for _, item in ipairs(layout) do
		if at + item[1] > stop then
			tree:add_proto_expert_info(short)
			return nil
		elseif item.parts then
			show(tree, buffer, at, stop, item.parts)
		elseif item[2] then
			tree:add(item[2], buffer(at, item[1]))
		end
		at = at + item[1]
	end
	return at
end

local function show_lost(tree, bitmap)
	local count = 0

	for index = 0, 63 do
		if bitmap:bitfield(63 - index, 1) == 0 then
			tree:add(lost, bitmap, index):set_generated()
			count = count + 1
		end
	end
	return count
end

local function show_body(tree, buffer, name)
	local at, stop = HEADER_BYTES, buffer:len()

	if buffer(3, 1):bitfield(7, 1) == 1 then
		local is_data = name == "ODATA" or name == "RDATA" or name == "BLOCK"

		stop = math.max(stop - (is_data and 20 or 40), at)
		show(tree, buffer, stop, buffer:len(), is_data and data_seal or message_seal)
	else
		at = show(tree, buffer, at, stop, bodies[name] or {})
		if at and at < stop then
			at = show(tree, buffer, at, stop, additions[name] or {})
		end
	end
	if at and at < stop then
		tree:add(payload, buffer(at, stop - at))
	end
end

local function dissect(buffer, packet, root)
	if buffer:len() < HEADER_BYTES or buffer(0, 1):uint() ~= MAGIC or buffer(1, 1):uint() ~= VERSION then
		return 0
	end
	local name = types[buffer(2, 1):uint()] or "unknown"
	local tree = root:add(proto, buffer(), "Nearcast, " .. name)
	local place = string.format(" %d.%d", buffer(34, 4):uint(), buffer(38, 2):uint())
	local info = name

	show(tree, buffer, show(tree, buffer, 0, HEADER_BYTES, start), HEADER_BYTES, rests[name] or request)
	for _, flag in ipairs(flags) do
		tree:add(flag, buffer(3, 1))
	end
	if name == "NACK" then
		info = name .. place .. ", " .. show_lost(tree, buffer(48, 8)) .. " lost"
	elseif rests[name] == data then
		info = name .. place .. "." .. buffer(40, 1):uint()
	end
	-- A capture may have cut the datagram short.
	if buffer:len() == buffer:reported_len() then
		show_body(tree, buffer, name)
	end
	packet.cols.protocol = "Nearcast"
	packet.cols.info = info
	return buffer:len()
end

proto.dissector = dissect
DissectorTable.get("udp.port"):add(PORT, proto)

-- Receivers relay to each other at ports of their own.
proto:register_heuristic("udp", function(buffer, packet, root)
	return buffer:len() >= HEADER_BYTES and types[buffer(2, 1):uint()] ~= nil and
		dissect(buffer, packet, root) > 0
end)
