-- The directory server, for Redis: server.c in another language. docs/names.md lists the keys.
-- ARGV: a DIRECTORY's body, the node's address, the limit on entries, and the milliseconds of a
-- lease, for which a name lingers, and for which a new server waits for the next node and for all.
-- Returns status, applied, refused, more and the items.
local sessions, leases, holders, held, records, listed, bound, lingering, losses, extensions, unsure =
	unpack(KEYS)
local body, node = ARGV[1], ARGV[2]
local max_entries, lease_ms, linger_ms = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local unsure_ms, most_unsure_ms = tonumber(ARGV[6]), tonumber(ARGV[7])

local REPLICA, ORIGIN, RETRACT, BIND, UNBIND, LOCATE, LOOK_UP, LIST = 1, 2, 3, 4, 5, 6, 7, 8
local SUBJECT_BYTES = { 32, 32, 32, 208, 128, 32, 128, 128, 208 }
local EXTENDED = 128
local HEAD_BYTES, TENANT_BYTES, PAGE, MAX_HOLDERS = 40, 28, 5, 16
local NO_IP = string.rep('\0', 16)
local LOST, UNSURE = { 1, 0, 0, 0, {} }, 2

local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local session, sequence, confirmed = struct.unpack('>c8I4I4', body)
local global = body:byte(37) == 1
local behind = body:byte(38) % 2 == 1
local tenant = node .. session

-- A string above all members that start with prefix.
local function past(prefix)
	return prefix .. string.rep('\255', 129)
end

local function starting_with(key, prefix, limit)
	return call('ZRANGEBYLEX', key, '[' .. prefix, '(' .. past(prefix), 'LIMIT', 0, limit)
end

local function name_in(subject)
	return (struct.unpack('s', subject))
end

local function is_living(whom)
	return tonumber(call('ZSCORE', leases, whom) or 0) > now
end

local function room()
	return max_entries - call('ZCARD', held) - call('HLEN', records) - call('ZCARD', losses)
end

-- By version, then root. Lua's own comparison of strings follows the locale.
local function compare(a, b)
	for _, range in ipairs({ { 129, 136 }, { 145, 176 } }) do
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
	return record:sub(129, 136) .. record:sub(145, 180)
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
	call('ZREM', bound, record:sub(209) .. name)
end

-- Frees up to budget entries of a tenant whose lease has ended, and returns what is left of it.
local function evict(whom, ended_ms, budget)
	for _, key in ipairs({ bound, losses, held }) do
		for _, member in ipairs(starting_with(key, whom, budget)) do
			local rest = member:sub(TENANT_BYTES + 1)

			if key == held then
				retract(whom, rest)
			else
				call('ZREM', key, member)
			end
			if key == bound then
				call('ZADD', lingering, ended_ms + linger_ms, rest)
			end
			budget = budget - 1
		end
		if budget == 0 then
			return 0
		end
	end
	local address, state = whom:sub(1, 20), call('HGET', sessions, whom:sub(1, 20))

	if state and address .. state:sub(1, 8) == whom then
		call('HDEL', sessions, address)
	end
	call('ZREM', leases, whom)
	return budget - 1
end

-- The living clear up after the dead, a slice at a time.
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
	if room() <= 0 and not call('ZSCORE', held, tenant .. id) then
		return false
	end
	if call('ZADD', held, 0, tenant .. id) == 0 then
		call('ZREM', holders, id .. (origin and '\0' or '\1') .. tenant)
	end
	call('ZADD', holders, 0, id .. (origin and '\1' or '\0') .. tenant)
	return true
end

local function bind(subject)
	local publication, list = subject:sub(1, 208), subject:sub(209)
	local name = name_in(publication)
	local record = call('HGET', records, name)
	local order = record and compare(publication, record) or 1

	if (order < 0 or not record) and room() <= 0 then
		return false
	end
	if order < 0 then
		call('ZADD', losses, 0, tenant .. name)
		return true
	end
	if record then
		if order > 0 and is_living(record:sub(209)) then
			call('ZADD', losses, 0, record:sub(209) .. name)
		end
		remove_name(name, record)
	end
	if publication:sub(181, 196) == NO_IP then
		publication = publication:sub(1, 180) .. node .. publication:sub(201)
	end
	call('HSET', records, name, publication .. tenant)
	if list ~= '' then
		call('HSET', extensions, name, identity(publication) .. list)
	end
	call('ZADD', bound, 0, tenant .. name)
	call('ZREM', losses, tenant .. name)
	if publication:byte(205) == 0 then
		call('ZADD', listed, 0, name)
	end
	return true
end

local function unbind(name)
	local record = call('HGET', records, name)

	if call('ZREM', losses, tenant .. name) == 0 and record and record:sub(209, 228) == node then
		remove_name(name, record)
	end
end

-- Returns false if there is no room. Both scopes are on one server, so one of them keeps names.
local function apply(op, subject)
	if op == REPLICA or op == ORIGIN then
		return offer(subject, op == ORIGIN)
	elseif op == RETRACT then
		retract(tenant, subject)
	elseif op == BIND and global then
		return bind(subject)
	elseif op == UNBIND then
		unbind(name_in(subject))
	end
	return true
end

-- Returns the batches applied and the changes refused, or nothing if the session cannot go on.
local function resume()
	local state = call('HGET', sessions, node)
	local previous = state and node .. state:sub(1, 8)

	if previous == tenant and is_living(tenant) then
		return struct.unpack('>I4I4', state, 9)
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

	for i, member in ipairs(starting_with(losses, tenant, PAGE)) do
		local name = member:sub(TENANT_BYTES + 1)

		items[i] = look_up(name) or name .. string.rep('\0', 236 - #name)
	end
	return items
end

-- The key lasts for a lease, so it is also missing from a snapshot that is older than that.
local function is_unsure()
	return global and tonumber(call('HGET', unsure, 'until') or math.huge) > now
end

local function note_request(registering)
	local is_new = call('HSETNX', unsure, 'limit', now + most_unsure_ms) == 1

	if is_new or (registering and is_unsure()) then
		call('HSET', unsure, 'until', math.min(now + unsure_ms, call('HGET', unsure, 'limit')))
	end
	call('PEXPIRE', unsure, lease_ms)
end

-- Returns the op and the subject of the item at an index of the body, and the next item's index.
local function item_at(at)
	local op = body:byte(at) % EXTENDED
	local last = at + SUBJECT_BYTES[op]

	if body:byte(at) >= EXTENDED then
		last = last + 2 + struct.unpack('>I2', body, last + 1)
	end
	return op, body:sub(at + 1, last), last + 1
end

local function update()
	local applied, refused = resume()
	local at = HEAD_BYTES + 1

	if not applied or confirmed > applied then
		return LOST
	end
	local opened = call('ZADD', leases, now + lease_ms, tenant) == 1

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
	call('HSET', sessions, node, struct.pack('>c8I4I4', session, applied, refused))
	-- When no node is left to clear up, Redis does.
	for _, key in ipairs({ unpack(KEYS, 1, #KEYS - 1) }) do
		call('PEXPIREAT', key, now + ((key == holders or key == held) and 4 * lease_ms or linger_ms))
	end
	return { 0, applied, refused, room() > 0 and 1 or 0, lost_names() }
end

-- Addresses that share the longest prefixes with the node's are its neighbours in the set.
local function add_nearest(items, prefix, command, limit)
	local from, found = '(' .. prefix .. node, 0

	repeat
		local page = call(command, holders, from, limit, 'LIMIT', 0, MAX_HOLDERS)

		for _, member in ipairs(page) do
			if member:sub(34, 53) ~= node and is_living(member:sub(34)) then
				items[#items + 1] = member:sub(33, 53)
				found = found + 1
			end
			from = '(' .. member
		end
	until #page < MAX_HOLDERS or found >= MAX_HOLDERS
end

local function answer(op, subject)
	local items, more = {}, 0

	if op == LOCATE then
		for _, prefix in ipairs({ subject .. '\1', subject .. '\0' }) do
			add_nearest(items, prefix, 'ZRANGEBYLEX', '(' .. past(prefix))
			add_nearest(items, prefix, 'ZREVRANGEBYLEX', '[' .. prefix)
		end
	elseif op == LOOK_UP then
		items[1] = look_up(name_in(subject)) or nil
	elseif op == LIST then
		local names = call('ZRANGEBYLEX', listed, '(' .. name_in(subject), '+', 'LIMIT', 0, PAGE + 1)

		for i = 1, math.min(#names, PAGE) do
			items[i] = look_up(names[i])
		end
		more = #names > PAGE and 1 or 0
	end
	return { is_unsure() and UNSURE or 0, 0, 0, more, items }
end

if #body > HEAD_BYTES then
	local op, subject = item_at(HEAD_BYTES + 1)

	if op >= LOCATE then
		return answer(op, subject)
	end
end
return update()
