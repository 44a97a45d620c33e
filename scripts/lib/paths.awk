# Shortest paths over the links given to add_edge(), for plan.awk and routes.awk.

function add_edge(link, from, to) {
	edge[from, ++degree[from]] = link
	across[link, from] = to ""
}

# Of two equally long paths into one member, by links a and b, is a's the better? The winner is the
# one that avoids the last-listed link in which they differ. That rule reads the same from both
# ends and on every stretch of a path, so routes are symmetric and agree from hop to hop.
function is_better(a, b, member,    on_a, on_b, last_a, last_b) {
	on_a = across[a, member]
	on_b = across[b, member]
	last_a = a
	last_b = b
	while (on_a != on_b) {
		a = entry[on_a]
		b = entry[on_b]
		if (a > last_a)
			last_a = a
		if (b > last_b)
			last_b = b
		on_a = across[a, on_a]
		on_b = across[b, on_b]
	}
	return last_a < last_b
}

# Fills reached[1..N], nearest first, and entry[MEMBER], the last link of its path. Returns N.
function search(source,    depth, count, i, j, from, link, to) {
	split("", entry)
	depth[reached[count = 1] = source] = 0
	for (i = 1; i <= count; i++) {
		from = reached[i]
		for (j = 1; j <= degree[from]; j++) {
			link = edge[from, j]
			to = across[link, from]
			if (!(to in depth)) {
				depth[reached[++count] = to] = depth[from] + 1
				entry[to] = link
			} else if (depth[to] > depth[from] && is_better(link, entry[to], to)) {
				entry[to] = link
			}
		}
	}
	return count
}
