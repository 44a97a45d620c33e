-- The directory server for Redis, which answers as server/directory_server.c does.
-- docs/reference/name-protocol.md lists the keys, and scripts.c defines the names in capitals.
-- ARGV: a DIRECTORY's body, the node's address, and the limit on entries.
-- Returns status, applied, refused, more and the items.
local sessions, leases, holders, held, records, listed, bound, lingering, losses, extensions, unsure =
	unpack(KEYS)
local body, node, max_entries = ARGV[1], ARGV[2], tonumber(ARGV[3])

local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- The bytes of a field of a request or a publication.
local function field(bytes, range)
	return bytes:sub(range[1], range[2])
end

local function number(bytes, range)
	return (struct.unpack('>I' .. range[2] - range[1] + 1, bytes, range[1]))
end

local function is_zero(bytes)
	return bytes == string.rep('\0', #bytes)
end

local session = field(body, SESSION)
local sequence, confirmed = number(body, SEQUENCE), number(body, CONFIRMED)
local global = number(body, SCOPE) == SCOPE_GLOBAL
local behind = bit.band(number(body, FLAGS), FLAG_BEHIND) ~= 0
local registrant = node .. session

-- A string above all members that start with prefix.
local function past(prefix)
	return prefix .. string.rep('\255', NAME_BYTES + 1)
end

local function starting_with(key, prefix, limit)
	return call('ZRANGEBYLEX', key, '[' .. prefix, '(' .. past(prefix), 'LIMIT', 0, limit)
end

local function name_in(subject)
	return (struct.unpack('s', subject))
end

local function registrant_of(record)
	return record:sub(PUBLICATION_BYTES + 1)
end

local function address_of(whom)
	return whom:sub(1, ADDRESS_BYTES)
end

local function is_living(whom)
	return tonumber(call('ZSCORE', leases, whom) or 0) > now
end

local function room()
	return max_entries - call('ZCARD', held) - call('HLEN', records) - call('ZCARD', losses)
end

-- By version, then root. Lua's own comparison of strings follows the locale.
local function compare(a, b)
	for _, range in ipairs({ VERSION, ROOT_ID }) do
		for i = range[1], range[2] do
			if a:byte(i) ~= b:byte(i) then
				return a:byte(i) - b:byte(i)
			end
		end
	end
	return 0
end

-- What tells one publication of a name from another: its version and its root.
local function identity(record)
	return field(record, VERSION) .. field(record, ROOT)
end

-- The released script changes a record without touching `extensions`. So an entry there starts with
-- the identity of the publication that it extends, and counts for no other.
local function extensions_of(name, record)
	local entry = record and call('HGET', extensions, name)
	local own = entry and identity(record)

	return entry and entry:sub(1, #own) == own and entry:sub(#own + 1)
end

local function look_up(name)
	local record = call('HGET', records, name)

	return record and record .. (extensions_of(name, record) or '')
end

-- Deletes a sample of the entries that the released script has left behind.
local function sweep_extensions(count)
	for _, name in ipairs(call('HRANDFIELD', extensions, count)) do
		if not extensions_of(name, call('HGET', records, name)) then
			call('HDEL', extensions, name)
		end
	end
end

local function retract(whom, id)
	call('ZREM', holders, id .. '\0' .. whom, id .. '\1' .. whom)
	call('ZREM', held, whom .. id)
end

local function remove_name(name, record)
	call('HDEL', records, name)
	call('HDEL', extensions, name)
	call('ZREM', listed, name)
	call('ZREM', lingering, name)
	call('ZREM', bound, registrant_of(record) .. name)
end

-- Frees up to budget entries of a registrant whose lease has ended, and returns what is left of it.
local function evict(whom, ended_ms, budget)
	for _, key in ipairs({ bound, losses, held }) do
		for _, member in ipairs(starting_with(key, whom, budget)) do
			local rest = member:sub(REGISTRANT_BYTES + 1)

			if key == held then
				retract(whom, rest)
			else
				call('ZREM', key, member)
			end
			if key == bound then
				call('ZADD', lingering, ended_ms + LINGER_MS, rest)
			end
			budget = budget - 1
		end
		if budget == 0 then
			return 0
		end
	end
	local address = address_of(whom)
	local state = call('HGET', sessions, address)

	if state and address .. state:sub(1, #session) == whom then
		call('HDEL', sessions, address)
	end
	call('ZREM', leases, whom)
	return budget - 1
end

-- Frees up to budget entries of ended leases. Each request does a little, so that none blocks Redis.
local function expire(budget)
	while budget > 0 do
		local ended = call('ZRANGEBYSCORE', leases, '-inf', now, 'WITHSCORES', 'LIMIT', 0, 1)

		if not ended[1] then
			break
		end
		budget = evict(ended[1], ended[2], budget)
	end
	for _, name in ipairs(call('ZRANGEBYSCORE', lingering, '-inf', now, 'LIMIT', 0, budget)) do
		remove_name(name, call('HGET', records, name))
	end
end

local function offer(id, origin)
	if room() <= 0 and not call('ZSCORE', held, registrant .. id) then
		return false
	end
	if call('ZADD', held, 0, registrant .. id) == 0 then
		call('ZREM', holders, id .. (origin and '\0' or '\1') .. registrant)
	end
	call('ZADD', holders, 0, id .. (origin and '\1' or '\0') .. registrant)
	return true
end

-- The value of an extension in a list, if it is there.
local function extension(list, wanted)
	local at = LIST_HEAD_BYTES + 1

	while at <= #list do
		local kind, bytes, value_at = struct.unpack('>BI2', list, at)

		if kind == wanted then
			return list:sub(value_at, value_at + bytes - 1)
		end
		at = value_at + bytes
	end
end

local function bind(subject)
	local publication, list = subject:sub(1, PUBLICATION_BYTES), subject:sub(PUBLICATION_BYTES + 1)
	local name = name_in(publication)
	local record = call('HGET', records, name)
	local order = record and compare(publication, record) or 1

	-- Redis cannot check a signature, so it takes a node's word that a record has no right to its name.
	if record and extension(list, EXTENSION_DISPLACES) == field(record, VERSION) then
		order = 1
	end
	if (order < 0 or not record) and room() <= 0 then
		return false
	end
	if order < 0 then
		call('ZADD', losses, 0, registrant .. name)
		return true
	end
	if record then
		if order > 0 and is_living(registrant_of(record)) then
			call('ZADD', losses, 0, registrant_of(record) .. name)
		end
		remove_name(name, record)
	end
	if is_zero(field(publication, ORIGIN_IP)) then
		publication = publication:sub(1, ORIGIN[1] - 1) .. node .. publication:sub(ORIGIN[2] + 1)
	end
	call('HSET', records, name, publication .. registrant)
	if list ~= '' then
		call('HSET', extensions, name, identity(publication) .. list)
	end
	call('ZADD', bound, 0, registrant .. name)
	call('ZREM', losses, registrant .. name)
	if number(publication, WITHDRAWN) == 0 then
		call('ZADD', listed, 0, name)
	end
	return true
end

local function unbind(name)
	local record = call('HGET', records, name)

	if call('ZREM', losses, registrant .. name) == 0 and record and address_of(registrant_of(record)) == node then
		remove_name(name, record)
	end
end

-- Returns false if there is no room. Both scopes are on one server, so only the global one keeps names.
local function apply(op, subject)
	if op == OP_REPLICA or op == OP_ORIGIN then
		return offer(subject, op == OP_ORIGIN)
	elseif op == OP_RETRACT then
		retract(registrant, subject)
	elseif op == OP_BIND and global then
		return bind(subject)
	elseif op == OP_UNBIND then
		unbind(name_in(subject))
	end
	return true
end

-- Returns the batches applied and the changes refused, or nothing if the session cannot go on.
local function resume()
	local state = call('HGET', sessions, node)
	local previous = state and node .. state:sub(1, #session)

	if previous == registrant and is_living(registrant) then
		return struct.unpack('>I4I4', state, #session + 1)
	end
	if confirmed > 0 then
		return
	end
	if previous then
		call('ZADD', leases, 'XX', 'LT', now, previous)
	end
	return 0, 0
end

local function lost_names()
	local items = {}

	for i, member in ipairs(starting_with(losses, registrant, PAGE)) do
		local name = member:sub(REGISTRANT_BYTES + 1)

		items[i] = look_up(name) or name .. string.rep('\0', RECORD_BYTES - #name)
	end
	return items
end

-- A missing key means that the server is new. The key expires after one lease, so a server that has
-- loaded an old snapshot counts as new too.
local function is_unsure()
	return global and tonumber(call('HGET', unsure, 'until') or math.huge) > now
end

local function note_request(registering)
	local is_new = call('HSETNX', unsure, 'limit', now + MOST_UNSURE_MS) == 1

	if is_new or (registering and is_unsure()) then
		call('HSET', unsure, 'until', math.min(now + UNSURE_MS, call('HGET', unsure, 'limit')))
	end
	call('PEXPIRE', unsure, LEASE_MS)
end

-- Returns the op and the subject of the item at an index of the body, and the next item's index.
local function item_at(at)
	local op = body:byte(at) % OP_EXTENDED
	local last = at + SUBJECT_BYTES[op]

	if body:byte(at) >= OP_EXTENDED then
		last = last + LIST_HEAD_BYTES + number(body, { last + 1, last + LIST_HEAD_BYTES })
	end
	return op, body:sub(at + 1, last), last + 1
end

local function update()
	local applied, refused = resume()
	local at = HEAD_BYTES + 1

	if not applied or confirmed > applied then
		return { REPLY_LOST, 0, 0, 0, {} }
	end
	local opened = call('ZADD', leases, now + LEASE_MS, registrant) == 1

	if global then
		note_request(opened or behind)
	end
	expire(at > #body and 1000 or 100)
	if global and at > #body then
		sweep_extensions(4)
	end
	if sequence == applied and at <= #body then
		while at <= #body do
			local op, subject

			op, subject, at = item_at(at)
			if not apply(op, subject) then
				refused = refused + 1
			end
		end
		applied = applied + 1
	end
	call('HSET', sessions, node, session .. struct.pack('>I4I4', applied, refused))
	-- Once no node renews these times, Redis deletes the keys.
	for _, key in ipairs({ unpack(KEYS, 1, #KEYS - 1) }) do
		call('PEXPIREAT', key, now + ((key == holders or key == held) and 4 * LEASE_MS or LINGER_MS))
	end
	return { REPLY_OK, applied, refused, room() > 0 and 1 or 0, lost_names() }
end

-- Addresses that share the longest prefixes with the node's are its neighbours in the set.
local function add_nearest(items, prefix, command, limit)
	local from, found = '(' .. prefix .. node, 0

	repeat
		local page = call(command, holders, from, limit, 'LIMIT', 0, MAX_HOLDERS)

		for _, member in ipairs(page) do
			local flag, whom = member:sub(ID_BYTES + 1, ID_BYTES + 1), member:sub(ID_BYTES + 2)

			if address_of(whom) ~= node and is_living(whom) then
				items[#items + 1] = flag .. address_of(whom)
				found = found + 1
			end
			from = '(' .. member
		end
	until #page < MAX_HOLDERS or found >= MAX_HOLDERS
end

local function answer(op, subject)
	local items, more = {}, 0

	if op == OP_LOCATE then
		for _, prefix in ipairs({ subject .. '\1', subject .. '\0' }) do
			add_nearest(items, prefix, 'ZRANGEBYLEX', '(' .. past(prefix))
			add_nearest(items, prefix, 'ZREVRANGEBYLEX', '[' .. prefix)
		end
	elseif op == OP_LOOK_UP then
		items[1] = look_up(name_in(subject)) or nil
	elseif op == OP_LIST then
		local names = call('ZRANGEBYLEX', listed, '(' .. name_in(subject), '+', 'LIMIT', 0, PAGE + 1)

		for i = 1, math.min(#names, PAGE) do
			items[i] = look_up(names[i])
		end
		more = #names > PAGE and 1 or 0
	end
	return { is_unsure() and REPLY_UNSURE or REPLY_OK, 0, 0, more, items }
end

if #body > HEAD_BYTES then
	local op, subject = item_at(HEAD_BYTES + 1)

	if op >= OP_LOCATE then
		return answer(op, subject)
	end
end
return update()
