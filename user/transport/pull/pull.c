#include "transport/pull/pull.h"

#include "transport/pull/path.h"

#define LEAST_RETRY_NS (60 * NC_MS)
#define POLL_NS	       (200 * NC_MS) /* while a block is coming; the server tells when it has come */
#define AGAIN_NS       (5 * NC_MS)
#define PATH_LIFE_NS   (60 * NC_SEC)

static void leave_path(struct nc_pull *pull)
{
	if (pull->state == NC_PULL_PULLING)
		nc_path_remove(pull->path, pull);
	if (pull->path)
		pull->path->users--;
	pull->path = NULL;
	pull->state = NC_PULL_IDLE;
}

void nc_pull_forget(struct nc_pull *pull)
{
	struct nc_puller *puller = pull->puller;

	leave_path(pull);
	if (!puller)
		return;
	LIST_REMOVE(pull, link);
	puller->latest = NULL;
	pull->puller = NULL;
}

void nc_pull_end(struct nc_pull *pull)
{
	if (pull->path && (pull->state == NC_PULL_OPENED || pull->state == NC_PULL_PULLING))
		nc_path_send_end(pull->path, pull);
	nc_pull_forget(pull);
}

static void conclude(struct nc_pull *pull, enum nc_pull_state state)
{
	nc_pull_end(pull);
	pull->state = state;
	pull->changed(pull);
}

static void fail(struct nc_pull *pull, enum nc_open_status status)
{
	pull->answer.status = status;
	conclude(pull, NC_PULL_FAILED);
}

static bool move_to(struct nc_pull *pull, const struct nc_address *address,
		    enum nc_pull_state state, uint64_t now_ns)
{
	leave_path(pull);
	pull->path = nc_path_take(pull->puller, address, now_ns);
	pull->state = pull->path ? state : NC_PULL_IDLE;
	pull->heard_ns = now_ns;
	return pull->path;
}

/*
 * Adds @pull at the end. OPENs go out in the list's order, so blocks tend to come in the order in
 * which they are wanted.
 */
static void append(struct nc_puller *puller, struct nc_pull *pull)
{
	struct nc_pull *last = LIST_FIRST(&puller->pulls);

	while (last && LIST_NEXT(last, link))
		last = LIST_NEXT(last, link);
	if (last)
		LIST_INSERT_AFTER(last, pull, link);
	else
		LIST_INSERT_HEAD(&puller->pulls, pull, link);
}

bool nc_pull_open(struct nc_puller *puller, struct nc_pull *pull, const struct nc_address *server,
		  uint64_t now_ns)
{
	nc_pull_end(pull);
	pull->id = pull->id ?: nc_random_id();
	pull->puller = puller;
	pull->opened_at = *server;
	pull->answer = (struct nc_open){};
	pull->mtu_limit = NC_MAX_MTU;
	pull->pieces.data = NULL;
	pull->pieces.received = 0;
	pull->opener = (struct nc_requester){ .nonce = pull->id };
	pull->first_rtt_ns = pull->last_rtt_ns = 0;
	append(puller, pull);
	return move_to(pull, server, NC_PULL_OPENING, now_ns);
}

bool nc_pull_start(struct nc_pull *pull, uint8_t *data, uint64_t now_ns)
{
	nc_pieces_begin(&pull->pieces, &pull->answer, data);
	if (!nc_path_add(pull->path, pull, now_ns))
		return false;
	pull->state = NC_PULL_PULLING;
	return true;
}

static __be64 *open_cookie(const struct nc_pull *pull)
{
	return pull->on_path ? &pull->path->on_path_cookie : &pull->path->cookie;
}

static void send_open(struct nc_pull *pull, uint64_t now_ns)
{
	struct nc_peer to = nc_pull_peer(pull, &pull->opened_at);
	struct nc_puller *puller = pull->puller;
	struct nc_message message;

	nc_message_init(&message, NC_OPEN, NULL, sizeof(message.open));
	message.hdr.flags = pull->on_path ? NC_F_ON_PATH : 0;
	pull->opener.cookie = *open_cookie(pull);
	nc_requester_stamp(&pull->opener, &message.hdr);
	pull->mtu_limit = MIN(pull->mtu_limit, nc_path_mtu_limit(&pull->path->mtu, now_ns));
	message.open = pull->request;
	message.open.mtu = htons(MIN(ntohs(pull->request.mtu), pull->mtu_limit));
	puller->send(puller->owner, &to, &message);
	nc_requester_on_sent(&pull->opener, now_ns);
	nc_requester_schedule(&pull->opener, now_ns + MAX(LEAST_RETRY_NS, 2 * pull->path->rtt_ns));
}

static void on_challenge(struct nc_pull *pull, const struct nc_hdr *hdr)
{
	if (pull->state == NC_PULL_OPENING && nc_requester_on_challenge(&pull->opener, hdr)) {
		*open_cookie(pull) = hdr->cookie;
	} else if (pull->state == NC_PULL_PULLING && pull->path->cookie != hdr->cookie) {
		pull->path->cookie = hdr->cookie;
		nc_path_recall(pull->path);
	}
}

/*
 * Opens the pull again if its path has turned out to need smaller packets, and returns whether it
 * did. The server would send any size, but nodes on the way copy only the one that was agreed.
 */
static bool open_smaller(struct nc_pull *pull, uint64_t now_ns)
{
	uint32_t limit = nc_path_mtu_limit(&pull->path->mtu, now_ns);

	if (limit >= MIN(pull->mtu_limit, ntohs(pull->answer.mtu)))
		return false;
	pull->mtu_limit = limit;
	nc_requester_hurry(&pull->opener);
	if (!move_to(pull, &pull->opened_at, NC_PULL_OPENING, now_ns))
		fail(pull, NC_OPEN_UNREACHABLE);
	return true;
}

static void on_here(struct nc_pull *pull, const struct nc_address *from, uint64_t now_ns)
{
	struct nc_open *answer = &pull->answer;
	__be32 expected = pull->request.ref.bytes;
	bool direct = !nc_ip_is_set(&answer->target.ip);
	__be64 cookie = pull->opener.cookie;

	if (direct)
		answer->target = answer->flags & NC_OPEN_ON_WAY ? *from : pull->opened_at;
	if (!nc_pieces_can_take(answer) ||
	    (answer->encoding && !(pull->request.abilities & NC_TAKES_RECORDS)) ||
	    (expected && answer->ref.bytes != expected) ||
	    ntohs(answer->mtu) > ntohs(pull->request.mtu) ||
	    !move_to(pull, &answer->target, NC_PULL_OPENED, now_ns)) {
		fail(pull, NC_OPEN_ABSENT);
		return;
	}
	if (direct)
		pull->path->cookie = cookie;
	/* A node of version 1 knows no KEEP, and makes the block ready as for any other OPEN. */
	if (pull->request.flags & NC_OPEN_KEEP) {
		fail(pull, NC_OPEN_NOT_KEPT);
		return;
	}
	pull->request.flags &= ~NC_OPEN_SUSPECT;
	if (open_smaller(pull, now_ns))
		return;
	/* This OPENED may answer an earlier OPEN, which allowed a larger MTU. */
	answer->mtu = htons(MIN(ntohs(answer->mtu), pull->mtu_limit));
	pull->changed(pull);
}

/* A pull that waits for its turn gets no packets, so those of others on its path count for it. */
static uint64_t last_heard_ns(const struct nc_pull *pull)
{
	return MAX(pull->heard_ns, pull->state == NC_PULL_PULLING ? pull->path->heard_ns : 0);
}

/* A server that is still getting the block says how far it has come, or that it has lost it. */
static void on_news(struct nc_pull *pull, const struct nc_open *opened, uint64_t now_ns)
{
	struct nc_open *answer = &pull->answer;

	if (opened->status == NC_OPEN_ABSENT) {
		fail(pull, NC_OPEN_ABSENT);
	} else if (opened->status == NC_OPEN_HERE && opened->tag == answer->tag) {
		pull->heard_ns = now_ns;
		answer->ready_bytes =
			htonl(MAX(ntohl(answer->ready_bytes), ntohl(opened->ready_bytes)));
		answer->abilities = opened->abilities;
		nc_requester_schedule(&pull->opener, now_ns + POLL_NS);
	} else if (!move_to(pull, &pull->opened_at, NC_PULL_OPENING, now_ns)) {
		fail(pull, NC_OPEN_UNREACHABLE);
	}
}

/* What the asker makes of an OPENED that ends its pull. */
static enum nc_open_status failure_of(const struct nc_pull *pull, uint8_t status)
{
	if (status == NC_OPEN_ABSENT ||
	    (status == NC_OPEN_NOT_KEPT && pull->request.flags & NC_OPEN_KEEP) ||
	    (status == NC_OPEN_ELSEWHERE && pull->request.abilities & NC_TAKES_PEERS))
		return status;
	return NC_OPEN_UNREACHABLE;
}

static void on_opened(struct nc_pull *pull, const struct nc_address *from,
		      const struct nc_open *opened, uint64_t now_ns)
{
	if (opened->status == NC_OPEN_AGAIN) {
		/*
		 * This does not count as being heard from, so that a pull fails in the end if its
		 * server says nothing else.
		 */
		if (pull->state == NC_PULL_PULLING &&
		    !move_to(pull, &pull->opened_at, NC_PULL_OPENING, last_heard_ns(pull)))
			fail(pull, NC_OPEN_UNREACHABLE);
		else
			nc_requester_schedule(&pull->opener, now_ns + AGAIN_NS);
		return;
	}
	if (pull->state == NC_PULL_PULLING && nc_pull_is_trailing(pull)) {
		on_news(pull, opened, now_ns);
		return;
	}
	if (pull->state != NC_PULL_OPENING)
		return;
	pull->puller->count.progress += ntohl(opened->progress) > ntohl(pull->answer.progress);
	pull->answer = *opened;
	nc_requester_on_answer(&pull->opener);
	pull->heard_ns = now_ns;
	if (opened->status == NC_OPEN_HERE)
		on_here(pull, from, now_ns);
	else if (opened->status == NC_OPEN_COMING)
		nc_requester_schedule(&pull->opener, now_ns + POLL_NS);
	else if (opened->status == NC_OPEN_KEPT && pull->request.flags & NC_OPEN_KEEP)
		conclude(pull, NC_PULL_WHOLE);
	else
		fail(pull, failure_of(pull, opened->status));
}

static struct nc_pull *find(struct nc_puller *puller, __be64 id)
{
	struct nc_pull *pull = puller->latest;

	if (pull && pull->id == id)
		return pull;
	LIST_FOREACH(pull, &puller->pulls, link) {
		if (pull->id == id)
			return puller->latest = pull;
	}
	return NULL;
}

bool nc_puller_on_message(struct nc_puller *puller, const struct nc_address *from,
			  const struct nc_message *message, uint64_t now_ns)
{
	const struct nc_hdr *hdr = &message->hdr;
	struct nc_pull *pull = find(puller, hdr->nonce);

	if (!pull || !pull->path || (hdr->type != NC_CHALLENGE && hdr->type != NC_OPENED))
		return false;
	if (hdr->type == NC_CHALLENGE)
		on_challenge(pull, hdr);
	else if (nc_block_equal(&message->open.ref.id, &pull->request.ref.id))
		on_opened(pull, from, &message->open, now_ns);
	return true;
}

static void on_probe(struct nc_pull_path *path, const struct nc_hdr *hdr, size_t bytes,
		     uint64_t now_ns)
{
	struct nc_pull *pull;

	if (hdr->chunk_packets == 1)
		path->heard_ns = MAX(path->heard_ns, now_ns);
	if (!nc_path_mtu_on_probe(&path->mtu, hdr, bytes, now_ns))
		return;
	for (pull = TAILQ_FIRST(&path->turns); pull;)
		pull = open_smaller(pull, now_ns) ? TAILQ_FIRST(&path->turns)
						  : TAILQ_NEXT(pull, turn);
	nc_path_restart(path, now_ns);
}

uint8_t *nc_puller_place(struct nc_puller *puller, const struct nc_hdr *hdr, size_t bytes)
{
	const struct nc_pull *pull = hdr->type == NC_BLOCK ? find(puller, hdr->transfer) : NULL;

	return pull && pull->state == NC_PULL_PULLING ? nc_pieces_place(&pull->pieces, hdr, bytes)
						      : NULL;
}

void nc_puller_on_block(struct nc_puller *puller, const uint8_t *datagram, size_t bytes,
			uint32_t routers, uint64_t now_ns)
{
	nc_puller_on_placed_block(puller, datagram, datagram + sizeof(struct nc_hdr), bytes,
				  routers, now_ns);
}

void nc_puller_on_placed_block(struct nc_puller *puller, const uint8_t *datagram,
			       const uint8_t *payload, size_t bytes, uint32_t routers,
			       uint64_t now_ns)
{
	struct nc_pull *pull;
	struct nc_hdr hdr;

	memcpy(&hdr, datagram, sizeof(hdr));
	bytes -= sizeof(hdr);
	pull = find(puller, hdr.transfer);
	if (!pull || pull->state != NC_PULL_PULLING)
		return;
	if (!nc_pieces_put(&pull->pieces, &hdr, payload, bytes)) {
		on_probe(pull->path, &hdr, bytes, now_ns);
		return;
	}
	nc_path_mtu_on_packet(&pull->path->mtu, bytes);
	puller->count.packets++;
	puller->count.progress++;
	pull->routers = routers;
	pull->heard_ns = now_ns;
	nc_path_on_packet(pull->path, pull, &hdr, now_ns);
	if (nc_pieces_are_whole(&pull->pieces))
		conclude(pull, NC_PULL_WHOLE);
}

static uint64_t give_up_ns(const struct nc_pull *pull)
{
	if (pull->state != NC_PULL_OPENING && pull->state != NC_PULL_PULLING)
		return NC_NEVER;
	/* A slow link delays even an OPENED. */
	return last_heard_ns(pull) + pull->patience_ns + 4 * pull->path->rtt_ns;
}

/* News of a block that is still arriving may be lost, so the OPEN is repeated when none comes. */
static bool repeats_open(const struct nc_pull *pull)
{
	return pull->state == NC_PULL_OPENING ||
	       (pull->state == NC_PULL_PULLING && nc_pull_is_trailing(pull));
}

uint64_t nc_puller_run(struct nc_puller *puller, uint64_t now_ns)
{
	struct nc_pull *pull = LIST_FIRST(&puller->pulls);
	struct nc_pull_path *path, *next;
	uint64_t due_ns = NC_NEVER;

	while (pull) {
		if (give_up_ns(pull) <= now_ns) {
			fail(pull, NC_OPEN_UNREACHABLE);
			pull = LIST_FIRST(&puller->pulls);
			continue;
		}
		if (repeats_open(pull) && nc_requester_is_due(&pull->opener, now_ns))
			send_open(pull, now_ns);
		if (repeats_open(pull))
			due_ns = MIN(due_ns, pull->opener.due_ns);
		pull = LIST_NEXT(pull, link);
	}
	for (path = LIST_FIRST(&puller->paths); path; path = next) {
		uint64_t path_due_ns =
			TAILQ_EMPTY(&path->turns) ? NC_NEVER : nc_path_run(path, now_ns);

		due_ns = MIN(due_ns, path_due_ns);
		next = LIST_NEXT(path, link);
		if (!path->users && path->used_ns + PATH_LIFE_NS < now_ns)
			nc_path_free(path);
	}
	return due_ns;
}

__be64 nc_puller_cookie(struct nc_puller *puller, const struct nc_address *server)
{
	const struct nc_pull_path *path = nc_path_find(puller, server);

	return path ? path->cookie : 0;
}

bool nc_puller_is_pulling(const struct nc_puller *puller)
{
	const struct nc_pull *pull;

	LIST_FOREACH(pull, &puller->pulls, link) {
		if (pull->state == NC_PULL_PULLING)
			return true;
	}
	return false;
}

void nc_puller_free(struct nc_puller *puller)
{
	for (struct nc_pull_path *path = LIST_FIRST(&puller->paths), *next; path; path = next) {
		next = LIST_NEXT(path, link);
		nc_path_free(path);
	}
}
