-- What following hosts have reported, for Redis. docs/reference/name-protocol.md lists the keys.
-- ARGV: the GUMSID, a host's name, and its record; or no record, to list the hosts after that name.
-- Returns a record and its silence in ms for each host of a page, and for one more if there is one.
-- scripts.c defines PAGE, MAX_HOSTS and LINGER_MS.
local records_key, names_key, heard_key = KEYS[1], KEYS[2], KEYS[3]
local group, host, record = ARGV[1], ARGV[1] .. ARGV[2], ARGV[3]

local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function forget(hosts)
	for _, old in ipairs(hosts) do
		call('HDEL', records_key, old)
		call('ZREM', names_key, old)
		call('ZREM', heard_key, old)
	end
end

forget(call('ZRANGE', heard_key, '-inf', now - LINGER_MS, 'BYSCORE', 'LIMIT', 0, 1000))
if record then
	call('HSET', records_key, host, record)
	call('ZADD', names_key, 0, host)
	call('ZADD', heard_key, now, host)
	if call('ZCARD', heard_key) > MAX_HOSTS then
		forget(call('ZRANGE', heard_key, 0, 0))
	end
	for _, key in ipairs(KEYS) do
		call('PEXPIRE', key, LINGER_MS)
	end
	return {}
end

local page = {}
for _, later in ipairs(call('ZRANGE', names_key, '(' .. host, '+', 'BYLEX', 'LIMIT', 0, PAGE + 1)) do
	if later:sub(1, #group) == group then
		local silent_ms = math.max(now - call('ZSCORE', heard_key, later), 0)
		page[#page + 1] = { call('HGET', records_key, later), silent_ms }
	end
end
return page
