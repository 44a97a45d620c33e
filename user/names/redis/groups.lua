-- The resolver of multicast groups, for Redis. docs/reference/name-protocol.md lists the keys.
-- ARGV: the verb, the node's address, its depth, and the channel and the GUMSID with which to
-- announce a new tree. Returns whether another node is the root, and members.
-- scripts.c defines LEASE_MS.
local root_key, tree_key = KEYS[1], KEYS[2]
local verb, node, depth = ARGV[1], ARGV[2], tonumber(ARGV[3])

local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local root = call('GET', root_key)
local members = {}

if depth == 1 then
	if root and root ~= node then
		return { 1, { '\1' .. root } }
	end
	call('SET', root_key, node, 'PX', LEASE_MS)
	if not root then
		call('PUBLISH', ARGV[4], ARGV[5] .. node)
	end
elseif root == node then
	call('DEL', root_key)
	if verb == 'withdraw' then
		call('UNLINK', tree_key) -- a tree ends with its root
	end
elseif root then
	members[1] = '\1' .. root
end

if depth > 1 then
	call('HSET', tree_key, node, struct.pack('>BI8', depth, now + LEASE_MS))
	call('PEXPIRE', tree_key, LEASE_MS)
else
	call('HDEL', tree_key, node)
end
if verb ~= 'resolve' then
	return { 0, {} }
end

local fields = call('HGETALL', tree_key)

for i = 1, #fields, 2 do
	local its_depth, expires_ms = struct.unpack('>BI8', fields[i + 1])

	if expires_ms > now then
		members[#members + 1] = string.char(its_depth) .. fields[i]
	else
		call('HDEL', tree_key, fields[i])
	end
end
return { 0, members }
