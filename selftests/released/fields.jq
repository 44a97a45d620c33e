# From `bpftool -j btf dump`: fields(ID; NAME) gives a line for each field of that type, at any depth,
# with its offset and size in bits. Names that say they are padding are left out, as they may be used.

def bare($types):
	if .kind | IN("TYPEDEF", "CONST", "VOLATILE", "VAR") then $types[.type_id] | bare($types)
	else . end;

def bits($types):
	bare($types)
	| if .kind == "ARRAY" then .nr_elems * ($types[.type_id] | bits($types))
	elif .kind == "PTR" then 64
	else 8 * .size end;

def walk_type($types; $name; $offset):
	bare($types)
	| if .kind | IN("STRUCT", "UNION") then
		.members[] | select(.name | test("^(reserved|pad)") | not) | . as $member
		| $types[.type_id] | walk_type($types; "\($name).\($member.name)"; $offset + $member.bits_offset)
	elif .kind == "DATASEC" then
		.vars[] | . as $variable | $types[.type_id] | walk_type($types; $name; 8 * $variable.offset)
	else
		"\($name) at bit \($offset), \(bits($types)) bits",
		(select(.kind == "ARRAY") | $types[.type_id] | walk_type($types; "\($name)[0]"; $offset))
	end;

# BTF numbers its types from 1.
def fields($id; $name): ([null] + .types) as $types | $types[$id] | walk_type($types; $name; 0);
