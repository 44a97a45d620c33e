#include "content/nst.h"

#include "names/directory.h"

#define DOWN_NS	      (3 * NC_SEC) /* a silent holder is passed over for this long */
#define PROBE_WAIT_NS (300 * NC_MS)
#define LEAST_WAIT_NS (10 * NC_MS)

void nc_nst_init(struct nc_nst *nst)
{
	const double *judgements = nst->host->settings.ers_judgements;

	nst->weights = nc_ers_weights(judgements[0], judgements[1], judgements[2]);
	nst->nonce = nc_random_id();
}

static struct nc_nst_key key_of(const struct nc_address *address)
{
	return (struct nc_nst_key){ address->ip, ntohs(address->port) };
}

static int find(const struct nc_nst *nst, const struct nc_address *address)
{
	for (unsigned int row = 0; row < nst->count; row++) {
		if (nc_address_equal(&nst->holders[row].address, address))
			return row;
	}
	return -1;
}

/* A full table gives up the row that has gone unused longest. */
static int find_or_add(struct nc_nst *nst, const struct nc_address *address, uint64_t now_ns)
{
	int row = find(nst, address);

	if (row < 0) {
		row = nst->count;
		if (nst->count == NC_NST_ROWS) {
			struct nc_nst_key key;

			for (int other = row = 0; other < NC_NST_ROWS; other++) {
				if (nst->holders[other].used_ns < nst->holders[row].used_ns)
					row = other;
			}
			key = key_of(&nst->holders[row].address);
			nst->host->ops->set_nst_row(nst->host, &key, NULL);
		}
		nst->count = MIN(nst->count + 1, NC_NST_ROWS);
		nst->entries[row] = (struct nc_nst_entry){};
		nst->holders[row] = (struct nc_nst_holder){ .address = *address };
	}
	nst->holders[row].used_ns = now_ns;
	return row;
}

/* A holder's distance is not known until it has answered something, so a new one is probed. */
static bool awaits_probes(struct nc_nst *nst, const int *rows, unsigned int count, uint64_t now_ns)
{
	uint64_t wait_ns = PROBE_WAIT_NS, probed_ns = 0;
	struct nc_message probe;

	for (unsigned int i = 0; i < count; i++) {
		struct nc_nst_holder *holder = &nst->holders[rows[i]];

		/* One that takes over twice as long as another is not worth waiting for. */
		if (nst->entries[rows[i]].rtt_ns) {
			wait_ns =
				MIN(wait_ns, 2 * nst->entries[rows[i]].base_rtt_ns + LEAST_WAIT_NS);
			continue;
		}
		if (!holder->probed_ns || holder->probed_ns + DOWN_NS < now_ns) {
			nc_message_init(&probe, NC_PROBE, NULL, 0);
			probe.hdr.nonce = nst->nonce;
			nc_control_send(nst->host->control,
					&(struct nc_peer){ .address = holder->address }, &probe);
			holder->probed_ns = now_ns;
		}
		probed_ns = MAX(probed_ns, holder->probed_ns);
	}
	return probed_ns && now_ns < probed_ns + wait_ns;
}

bool nc_nst_on_probe_answer(struct nc_nst *nst, const struct nc_arrival *arrival)
{
	int row = find(nst, &arrival->from.address);

	if (arrival->message.hdr.nonce != nst->nonce)
		return false;
	if (row >= 0 && nst->holders[row].probed_ns) {
		nc_nst_sample(&nst->entries[row], arrival->routers + 1,
			      nc_now_ns() - nst->holders[row].probed_ns);
		nst->holders[row].probed_ns = 0;
		nst->changed = true;
	}
	return true;
}

int nc_nst_select(struct nc_nst *nst, enum nc_selection selection, const struct nc_address *holders,
		  unsigned int count)
{
	int rows[NC_MAX_HOLDERS] = {}, indexes[NC_MAX_HOLDERS] = {};
	struct nc_candidate candidates[NC_MAX_HOLDERS];
	uint64_t now_ns = nc_now_ns();
	unsigned int up = 0;
	size_t chosen;

	for (unsigned int i = 0; i < count; i++) {
		rows[up] = find_or_add(nst, &holders[i], now_ns);
		indexes[up] = i;
		up += nst->holders[rows[up]].down_until_ns <= now_ns;
	}
	if (!up)
		return NC_NST_ALL_DOWN;
	if (up > 1 && awaits_probes(nst, rows, up, now_ns))
		return NC_NST_PROBING;
	nc_nst_evaluate(nst->entries, nst->count, &nst->weights, now_ns);
	/* Random low bits break the tie between holders that are equally far. */
	for (unsigned int i = 0; i < up; i++)
		candidates[i] = (struct nc_candidate){
			.distance = (uint64_t)(nst->entries[rows[i]].hops ?: NC_TTL + 1) << 32 |
				    lrand48(),
			.nst = &nst->entries[rows[i]],
		};
	chosen = nc_select(selection, candidates, up, drand48());
	nc_nst_request(&nst->entries[rows[chosen]]);
	nst->holders[rows[chosen]].requests++;
	nst->changed = true;
	return indexes[chosen];
}

void nc_nst_on_response(struct nc_nst *nst, const struct nc_address *holder,
			const struct nc_pull *pull)
{
	int row = find(nst, holder);

	if (row >= 0 && pull->first_rtt_ns) {
		nc_nst_sample(&nst->entries[row], pull->routers + 1, pull->first_rtt_ns);
		nc_nst_sample(&nst->entries[row], pull->routers + 1, pull->last_rtt_ns);
		nc_nst_sample_pace(&nst->entries[row], pull->pieces.bytes,
				   pull->last_rtt_ns - MIN(pull->first_rtt_ns, pull->last_rtt_ns));
	}
	if (!nc_address_among(holder, nst->recent, NC_RECENT_HOLDERS)) {
		memmove(nst->recent + 1, nst->recent, sizeof(nst->recent) - sizeof(*holder));
		nst->recent[0] = *holder;
	}
}

void nc_nst_on_end(struct nc_nst *nst, const struct nc_address *holder, uint64_t silent_ns)
{
	int row = find(nst, holder);

	if (row < 0)
		return;
	if (silent_ns) {
		nc_nst_timeout(&nst->entries[row], silent_ns);
		nst->holders[row].down_until_ns = nc_now_ns() + DOWN_NS;
	} else {
		nc_nst_finish(&nst->entries[row]);
	}
	nst->changed = true;
}

static struct nc_nst_row row_at(const struct nc_nst *nst, unsigned int at)
{
	const struct nc_nst_entry *entry = &nst->entries[at];
	struct nc_nst_row row = {
		.hops = entry->hops,
		.outstanding = entry->outstanding,
		.rtt_us = entry->rtt_ns / NC_US,
		.base_rtt_us = entry->base_rtt_ns / NC_US,
		.value_ppm = entry->value_ppm,
		.requests = nst->holders[at].requests,
	};

	snprintf(row.address, sizeof(row.address), "%s",
		 nc_address_format(&nst->holders[at].address).text);
	return row;
}

void nc_nst_update_map(struct nc_nst *nst, uint64_t now_ns)
{
	if (!nst->changed)
		return;
	nst->changed = false;
	nc_nst_evaluate(nst->entries, nst->count, &nst->weights, now_ns);
	for (unsigned int at = 0; at < nst->count; at++) {
		struct nc_nst_key key = key_of(&nst->holders[at].address);
		struct nc_nst_row row = row_at(nst, at);

		nst->host->ops->set_nst_row(nst->host, &key, &row);
	}
}

json_t *nc_nst_describe(struct nc_nst *nst)
{
	json_t *list = json_array();

	nc_nst_update_map(nst, nc_now_ns());
	for (unsigned int at = 0; at < nst->count; at++) {
		struct nc_nst_row row = row_at(nst, at);

		json_array_append_new(
			list, json_pack("{s:s, s:i, s:i, s:f, s:f, s:f, s:I, s:f}", "address",
					row.address, "hops", row.hops, "outstanding",
					row.outstanding, "rtt_ms", row.rtt_us / 1e3, "base_rtt_ms",
					row.base_rtt_us / 1e3, "value", row.value_ppm / 1e6,
					"requests", (json_int_t)row.requests, "ms_per_mib",
					nst->entries[at].ns_per_mib / 1e6));
	}
	return list;
}
