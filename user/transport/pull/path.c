#include "transport/pull/path.h"

#include <search.h>
#include <stdlib.h>

#define BURST_NS	 NC_MS
#define LATE_NS		 (2 * NC_MS) /* of a late wake-up, this much is made up for */
#define REORDER_NS	 NC_MS
#define DETOUR_NS	 (20 * NC_MS) /* by which a block that a node copies may trail others */
#define LEAST_TIMEOUT_NS (50 * NC_MS)
#define STALE_NS	 (10 * NC_SEC) /* a window that has rested this long starts afresh */

struct nc_pull_path *nc_path_find(struct nc_puller *puller, const struct nc_address *address)
{
	struct nc_pull_path **found = tfind(address, &puller->path_index, nc_address_compare);

	return found ? *found : NULL;
}

struct nc_pull_path *nc_path_take(struct nc_puller *puller, const struct nc_address *address,
				  uint64_t now_ns)
{
	struct nc_pull_path *found = nc_path_find(puller, address);
	struct nc_pull_path *path = found ?: calloc(1, sizeof(*path));

	if (path && !found) {
		path->address = *address;
		if (!tsearch(path, &puller->path_index, nc_address_compare)) {
			free(path);
			return NULL;
		}
		path->puller = puller;
		TAILQ_INIT(&path->turns);
		LIST_INSERT_HEAD(&puller->paths, path, link);
	}
	if (path) {
		path->users++;
		path->used_ns = now_ns;
	}
	return path;
}

void nc_path_free(struct nc_pull_path *path)
{
	tdelete(path, &path->puller->path_index, nc_address_compare);
	LIST_REMOVE(path, link);
	free(path->asks);
	free(path);
}

void nc_path_on_rtt(struct nc_pull_path *path, uint64_t sample_ns)
{
	path->least_rtt_ns = MIN(path->least_rtt_ns ?: sample_ns, sample_ns);
	path->rtt_ns = path->rtt_ns ? (7 * path->rtt_ns + sample_ns) / 8 : sample_ns;
}

static struct nc_ask *ask_at(const struct nc_pull_path *path, uint32_t serial)
{
	return &path->asks[serial % NC_PATH_ASKS];
}

#define for_each_ask(ask, serial, path)                                          \
	for (uint32_t serial = (path)->oldest; serial != (path)->next; serial++) \
		for (struct nc_ask *ask = ask_at(path, serial); ask && ask->awaited; ask = NULL)

static void settle(struct nc_pull_path *path, struct nc_ask *ask, bool lost)
{
	unsigned int packets = __builtin_popcountll(ask->awaited);

	path->feedback.settled += packets;
	path->feedback.lost += lost ? packets : 0;
	path->puller->count.lost_packets += lost ? packets : 0;
	ask->pull->asked[ask->chunk] &= ~ask->awaited;
	ask->pull->first_unasked = MIN(ask->pull->first_unasked, ask->chunk);
	ask->awaited = 0;
}

void nc_path_restart(struct nc_pull_path *path, uint64_t now_ns)
{
	path->feedback.now_ns = now_ns;
	path->feedback.rtt_ns = 0;
	nc_congestion_init(&path->congestion, &path->feedback);
}

bool nc_path_add(struct nc_pull_path *path, struct nc_pull *pull, uint64_t now_ns)
{
	bool rested =
		!path->asks || (TAILQ_EMPTY(&path->turns) && path->heard_ns + STALE_NS < now_ns);

	path->asks = path->asks ?: calloc(NC_PATH_ASKS, sizeof(*path->asks));
	if (!path->asks)
		return false;
	if (rested)
		nc_path_restart(path, now_ns);
	if (TAILQ_EMPTY(&path->turns)) {
		path->heard_ns = now_ns;
		path->timeouts = 0;
	}
	memset(pull->asked, 0, sizeof(pull->asked));
	pull->first_unasked = 0;
	pull->newest_serial = path->next - 1;
	TAILQ_INSERT_TAIL(&path->turns, pull, turn);
	return true;
}

void nc_path_remove(struct nc_pull_path *path, struct nc_pull *pull)
{
	for_each_ask(ask, serial, path)
	{
		if (ask->pull == pull)
			settle(path, ask, false);
	}
	TAILQ_REMOVE(&path->turns, pull, turn);
}

void nc_path_recall(struct nc_pull_path *path)
{
	for_each_ask(ask, serial, path)
	{
		path->feedback.sent -= __builtin_popcountll(ask->awaited);
		path->feedback.settled -= __builtin_popcountll(ask->awaited);
		settle(path, ask, false);
	}
	path->paced_ns = 0;
}

static bool is_before(uint32_t serial, uint32_t other)
{
	return (int32_t)(serial - other) < 0;
}

void nc_path_on_packet(struct nc_pull_path *path, struct nc_pull *pull, const struct nc_hdr *hdr,
		       uint64_t now_ns)
{
	uint32_t serial = ntohl(hdr->token);
	struct nc_ask *ask = ask_at(path, serial);
	uint64_t bit = 1ULL << hdr->index, rtt_ns;

	path->heard_ns = MAX(path->heard_ns, now_ns);
	path->timeouts = 0;
	if (is_before(serial, path->oldest) || !is_before(serial, path->next) ||
	    !(ask->awaited & bit) || ask->pull != pull || ask->chunk != be64toh(hdr->chunk))
		return;
	ask->awaited &= ~bit;
	path->feedback.settled++;
	rtt_ns = MAX((int64_t)(now_ns - ask->sent_ns), 1);
	if (!pull->first_rtt_ns) {
		pull->first_rtt_ns = rtt_ns;
		pull->requested_ns = now_ns - rtt_ns;
	}
	pull->last_rtt_ns = MAX((int64_t)(now_ns - pull->requested_ns), (int64_t)rtt_ns);
	/* The packets of an ask come in order, so those below this one are overtaken. */
	if (ask->awaited && ask->awaited < bit && !ask->overtaken_ns)
		ask->overtaken_ns = now_ns;
	if (ask->answered)
		return;
	ask->answered = true;
	if (is_before(pull->newest_serial, serial))
		pull->newest_serial = serial;
	if (is_before(path->newest_answered, serial))
		path->newest_answered = serial;
	nc_path_on_rtt(path, rtt_ns);
	path->feedback.now_ns = MAX(path->feedback.now_ns, now_ns);
	/* A host in a crowd is itself fetching, so requests to it queue behind its own data. */
	if (pull->answer.source == NC_FROM_HOST)
		rtt_ns -=
			nc_request_delay_sample(&path->request_delay, ask->sent_ns,
						ntohl(hdr->stamp_us), rtt_ns - path->least_rtt_ns);
	path->feedback.rtt_ns = rtt_ns;
	nc_congestion_update(&path->congestion, &path->feedback);
}

/* When the ask's packets are to be called lost. */
static uint64_t deadline_ns(const struct nc_pull_path *path, struct nc_ask *ask, uint32_t serial,
			    uint64_t now_ns)
{
	uint64_t timeout_ns = (2 * path->rtt_ns + LEAST_TIMEOUT_NS) << MIN(path->timeouts, 3);

	if (!is_before(serial, path->newest_answered) && !ask->overtaken_ns)
		return MAX(ask->sent_ns, path->heard_ns) + timeout_ns;
	ask->overtaken_ns = ask->overtaken_ns ?: now_ns;
	if (ask->answered || is_before(serial, ask->pull->newest_serial))
		return ask->overtaken_ns + REORDER_NS;
	return ask->overtaken_ns + MAX(DETOUR_NS, path->rtt_ns / 2);
}

static uint64_t give_up_lost(struct nc_pull_path *path, uint64_t now_ns)
{
	uint64_t due_ns = NC_NEVER;
	bool timed_out = false;

	for_each_ask(ask, serial, path)
	{
		uint64_t ask_due_ns = deadline_ns(path, ask, serial, now_ns);

		if (ask_due_ns > now_ns) {
			due_ns = MIN(due_ns, ask_due_ns);
			continue;
		}
		timed_out |= !ask->overtaken_ns;
		settle(path, ask, true);
	}
	path->timeouts += timed_out;
	while (path->oldest != path->next && !ask_at(path, path->oldest)->awaited)
		path->oldest++;
	return due_ns;
}

/*
 * Sends a PULL. Without an @ask it names the first chunk, and has a serial that nothing waits for.
 */
static void send_pull(const struct nc_pull_path *path, const struct nc_pull *pull,
		      const struct nc_shape *shape, const struct nc_ask *ask, uint64_t wanted)
{
	struct nc_peer to = nc_pull_peer(pull, &path->address);
	struct nc_message message;

	nc_message_init(&message, NC_PULL, NULL, sizeof(message.pull));
	message.hdr.nonce = pull->id;
	message.hdr.cookie = path->cookie;
	message.pull = (struct nc_pull_request){
		.id = pull->request.ref.id,
		.wanted = htobe64(wanted),
		.chunk = htonl(ask ? ask->chunk : 0),
		.serial = htonl(ask ? path->next : path->oldest - 1),
		.packet_bytes = htons(shape->packet_bytes),
		.chunk_packets = shape->chunk_packets,
		.encoding = pull->pieces.encoding,
		.tag = htons(pull->pieces.tag),
	};
	path->puller->send(path->puller->owner, &to, &message);
}

void nc_path_send_end(const struct nc_pull_path *path, const struct nc_pull *pull)
{
	send_pull(path, pull, &pull->pieces.shape, NULL, 0);
}

/*
 * Asks for one packet of each size, to find the MTU. Asks that were sent together time out
 * together, so this is done at most once in LEAST_TIMEOUT_NS.
 */
static void ask_for_probes(struct nc_pull_path *path, uint64_t now_ns)
{
	const struct nc_pull *pull = TAILQ_FIRST(&path->turns);
	struct nc_shape shape;

	if (!pull || now_ns < path->probed_ns + LEAST_TIMEOUT_NS)
		return;
	for (unsigned int size = 0; size < NC_PROBE_SIZES; size++) {
		if (!nc_path_mtu_probe(size, &pull->pieces, &shape))
			continue;
		/* The window may have no room for a packet of full size to compare them with. */
		if (path->probed_ns != now_ns)
			send_pull(path, pull, &pull->pieces.shape, NULL, 1);
		path->probed_ns = now_ns;
		send_pull(path, pull, &shape, NULL, 1);
	}
}

/* The packets of @chunk that the server has. */
static uint64_t ready_packets(const struct nc_pull *pull, uint32_t chunk)
{
	const struct nc_shape *shape = &pull->pieces.shape;
	uint32_t ready = ntohl(pull->answer.ready_bytes) / shape->packet_bytes;

	if (!nc_pull_is_trailing(pull))
		return ~0ULL;
	return nc_chunk_mask(ready - MIN(chunk * shape->chunk_packets, ready));
}

/* Sets @pull to the oldest with packets to ask for, and returns those of its first such chunk. */
static uint64_t next_wanted(const struct nc_pull_path *path, struct nc_pull **pull)
{
	TAILQ_FOREACH(*pull, &path->turns, turn) {
		for (uint32_t *chunk = &(*pull)->first_unasked; *chunk < (*pull)->pieces.chunks;
		     ++*chunk) {
			uint64_t wanted = nc_pieces_missing(&(*pull)->pieces, *chunk) &
					  ~(*pull)->asked[*chunk];

			if (wanted & ready_packets(*pull, *chunk))
				return wanted & ready_packets(*pull, *chunk);
			if (wanted)
				break;
		}
	}
	return 0;
}

static uint64_t lowest_bits(uint64_t bits, uint64_t count)
{
	uint64_t rest = bits;

	for (; rest && count; count--)
		rest &= rest - 1;
	return bits & ~rest;
}

/*
 * Returns how many packets may be in flight: no more than the wire and the socket's buffer hold
 * together, and only a few while the server is silent. Those whose requests are still queued on the
 * way to the server come on top.
 */
static uint64_t window_of(const struct nc_pull_path *path)
{
	uint64_t window = nc_congestion_window(&path->congestion);
	uint64_t on_wire = window * (double)path->least_rtt_ns / MAX(path->rtt_ns, 1);
	uint64_t unheard =
		path->congestion.delivered_per_s * path->request_delay.smoothed_ns / NC_SEC;

	if (path->timeouts > 1)
		return 4;
	return MIN(window, MAX(path->puller->buffer_bytes / NC_PACKET_CHARGE_BYTES, 16) + on_wire) +
	       unheard;
}

/* Returns when the pace allows the next ask, if it is the pace that stops this one. */
static uint64_t ask_for_more(struct nc_pull_path *path, uint64_t now_ns)
{
	double packets_per_s = nc_congestion_packets_per_s(&path->congestion);
	uint64_t burst = CLAMP(packets_per_s * BURST_NS / NC_SEC, 2, NC_CHUNK_PACKETS);
	uint64_t window = window_of(path), wanted;
	struct nc_pull *pull;

	while (path->next - path->oldest < NC_PATH_ASKS && (wanted = next_wanted(path, &pull))) {
		uint64_t room = window - MIN(path->feedback.sent - path->feedback.settled, window);
		uint64_t packets = MIN((uint64_t)__builtin_popcountll(wanted), burst);

		/*
		 * Waits for more of the window to open, rather than spend a system call on a few
		 * packets.
		 */
		if (!room || room < MIN(packets, window / 4))
			break;
		if (now_ns < path->paced_ns)
			return path->paced_ns;
		packets = MIN(packets, room);
		wanted = lowest_bits(wanted, packets);
		*ask_at(path, path->next) = (struct nc_ask){
			.pull = pull,
			.awaited = wanted,
			.sent_ns = now_ns,
			.chunk = pull->first_unasked,
		};
		pull->asked[pull->first_unasked] |= wanted;
		send_pull(path, pull, &pull->pieces.shape, ask_at(path, path->next), wanted);
		path->next++;
		path->feedback.sent += packets;
		path->puller->count.asks++;
		path->paced_ns = MAX(path->paced_ns + LATE_NS, now_ns) - LATE_NS +
				 (uint64_t)(packets * NC_SEC / packets_per_s);
	}
	return NC_NEVER;
}

uint64_t nc_path_run(struct nc_pull_path *path, uint64_t now_ns)
{
	unsigned int timeouts = path->timeouts;
	uint64_t lost_ns = give_up_lost(path, now_ns), paced_ns;

	path->used_ns = now_ns;
	path->feedback.now_ns = MAX(path->feedback.now_ns, now_ns);
	path->feedback.rtt_ns = 0;
	nc_congestion_update(&path->congestion, &path->feedback);
	paced_ns = ask_for_more(path, now_ns);
	if (path->timeouts > timeouts)
		ask_for_probes(path, now_ns);
	return MIN(MIN(lost_ns, paced_ns), now_ns + LEAST_TIMEOUT_NS);
}
