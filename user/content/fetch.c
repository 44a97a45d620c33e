#include "content/fetch.h"

#include "names/directory.h"

#define MOST_TRIED    (2 * NC_MAX_HOLDERS + NC_RECENT_HOLDERS + 2)
#define PROBE_POLL_NS NC_MS

/* Where holders are looked for, in this order. */
enum fetch_round {
	ROUND_BEFORE,
	ROUND_ON_PATH, /* the origin, for `selection = on-path` */
	ROUND_DOMAIN,
	ROUND_GLOBAL,
	ROUND_GUESS, /* the origin and, if no resolver has answered, those that served lately */
	ROUND_NONE,
};

struct nc_fetch {
	struct nc_filler filler;
	struct nc_pull pull;
	struct nc_block_entry *block;
	struct nc_fetcher *fetcher;
	struct event *timer;
	uint8_t flags;

	enum fetch_round round;
	struct nc_question *question;
	struct nc_address origin; /* in ROUND_NONE from the start, the only server */
	struct nc_address holders[NC_MAX_HOLDERS], tried[MOST_TRIED];
	unsigned int holder_count, tried_count;
	bool resolved, unreachable;

	bool begun;
	bool counted; /* as outstanding in the NST */
	bool doubted; /* this holder has already been asked to check its copy */
	uint64_t asked_ns;
};

static void advance(struct nc_fetch *fetch);

static void finish_request(struct nc_fetch *fetch, bool silent)
{
	if (fetch->counted)
		nc_nst_on_end(fetch->fetcher->nst, &fetch->block->target,
			      silent ? nc_now_ns() - fetch->asked_ns : 0);
	fetch->counted = false;
}

static void free_fetch(struct nc_filler *filler)
{
	struct nc_fetch *fetch = container_of(filler, struct nc_fetch, filler);

	finish_request(fetch, false);
	nc_pull_end(&fetch->pull);
	nc_question_cancel(fetch->question);
	nc_event_free(fetch->timer);
	free(fetch);
}

static void give_up_holder(struct nc_fetch *fetch, bool silent)
{
	finish_request(fetch, silent);
	fetch->unreachable |= silent;
	fetch->doubted = false;
	fetch->block->state = NC_BLOCK_ASKING;
	fetch->block->target = (struct nc_address){};
	fetch->fetcher->host->count.reselections += fetch->round != ROUND_NONE;
	nc_timer_set(fetch->timer, 0);
}

static void on_opened(struct nc_fetch *fetch)
{
	struct nc_block_entry *block = fetch->block;
	struct nc_pull *pull = &fetch->pull;
	bool first = block->state != NC_BLOCK_ARRIVING;

	if (!nc_pull_start(pull, block->stored.data, nc_now_ns())) {
		nc_block_entry_fail(block, NC_OPEN_UNREACHABLE);
		return;
	}
	block->state = NC_BLOCK_ARRIVING;
	nc_block_entry_expect_offer(block, &pull->answer);
	block->source = MIN(pull->answer.source, NC_FROM_HOST);
	if (first && pull->on_path)
		block->keep =
			nc_placer_response(fetch->fetcher->placer, &pull->answer, &block->rit);
}

static void on_pull_changed(struct nc_pull *pull)
{
	struct nc_fetch *fetch = container_of(pull, struct nc_fetch, pull);

	if (pull->state == NC_PULL_OPENED) {
		on_opened(fetch);
	} else if (pull->state == NC_PULL_FAILED) {
		give_up_holder(fetch, pull->answer.status == NC_OPEN_UNREACHABLE);
	} else {
		/* A node on the way that answered in the holder's place says nothing about it. */
		if (fetch->counted && !(pull->answer.flags & NC_OPEN_ON_WAY))
			nc_nst_on_response(fetch->fetcher->nst, &fetch->block->target, pull);
		finish_request(fetch, false);
		fetch->fetcher->host->count.blocks_fetched++;
		nc_block_entry_check(fetch->block);
	}
}

static void open_at(struct nc_fetch *fetch, struct nc_address server, bool on_path)
{
	struct nc_fetcher *fetcher = fetch->fetcher;
	struct nc_block_entry *block = fetch->block;
	struct nc_pull *pull = &fetch->pull;
	struct nc_peer peer = nc_pull_peer(pull, &server);

	pull->id = 0;
	pull->on_path = on_path;
	pull->request = (struct nc_open){
		.ref = block->ref,
		.target = on_path ? server : (struct nc_address){},
		.mtu = htons(nc_mtu_cache_find(fetcher->mtus, &peer, nc_now_ns())),
		.flags = fetch->flags,
		.placement = fetcher->host->settings.placement,
		.abilities = NC_TAKES_RECORDS,
	};
	nc_placer_request(fetcher->placer, &pull->request);
	block->state = NC_BLOCK_ASKING;
	fetch->asked_ns = nc_now_ns();
	if (!pull->request.mtu ||
	    !nc_pull_open(&fetcher->scheduler->puller, pull, &server, fetch->asked_ns))
		give_up_holder(fetch, true);
	nc_scheduler_wake(fetcher->scheduler);
}

static void on_corrupt(struct nc_filler *filler, struct nc_block_entry *block UNUSED)
{
	struct nc_fetch *fetch = container_of(filler, struct nc_fetch, filler);

	if (fetch->doubted) {
		fetch->flags &= ~NC_OPEN_SUSPECT;
		give_up_holder(fetch, false);
		return;
	}
	/* The server checks its copy, and either sends it again or drops it. */
	fetch->doubted = true;
	fetch->flags |= NC_OPEN_SUSPECT;
	open_at(fetch, fetch->pull.answer.target, false);
}

static void add_holder(struct nc_fetch *fetch, const struct nc_address *address)
{
	struct nc_content_host *host = fetch->fetcher->host;

	if (!nc_ip_is_set(&address->ip) || fetch->holder_count == NC_MAX_HOLDERS ||
	    nc_address_among(address, fetch->tried, fetch->tried_count) ||
	    nc_address_among(address, fetch->holders, fetch->holder_count) ||
	    (address->port == htons(host->control->port) &&
	     host->ops->is_local(host, &address->ip)))
		return;
	fetch->holders[fetch->holder_count++] = *address;
}

static void on_located(void *context, const struct nc_answer *answer)
{
	struct nc_fetch *fetch = context;

	fetch->question = NULL;
	fetch->resolved = !answer->status && !answer->doubt;
	for (unsigned int i = 0; !answer->status && i < answer->count; i++)
		add_holder(fetch, &answer->holders[i].node);
	advance(fetch);
}

static void begin_round(struct nc_fetch *fetch)
{
	const struct nc_content_settings *settings = &fetch->fetcher->host->settings;
	struct nc_directory *directory = fetch->fetcher->host->directory;
	const struct nc_nst *nst = fetch->fetcher->nst;

	if (fetch->round == ROUND_GLOBAL ||
	    (fetch->round == ROUND_DOMAIN && nc_directory_has_domain(directory) &&
	     nc_selection_uses_domain(settings->selection)))
		fetch->question = nc_directory_locate(
			directory, &fetch->block->ref.id,
			fetch->round == ROUND_DOMAIN ? NC_SCOPE_DOMAIN : NC_SCOPE_GLOBAL,
			on_located, fetch);
	if (fetch->round == ROUND_GUESS ||
	    (fetch->round == ROUND_ON_PATH && settings->selection == NC_SELECT_ON_PATH))
		add_holder(fetch, &fetch->origin);
	for (size_t i = 0; fetch->round == ROUND_GUESS && !fetch->resolved && i < NC_RECENT_HOLDERS;
	     i++)
		add_holder(fetch, &nst->recent[i]);
}

/* ERS and its baselines choose inside a domain. Beyond it, the nearest is taken. */
static enum nc_selection selection_of(const struct nc_fetch *fetch)
{
	const struct nc_content_host *host = fetch->fetcher->host;

	if (fetch->round == ROUND_DOMAIN ||
	    (fetch->round == ROUND_GLOBAL && !nc_directory_has_domain(host->directory)))
		return host->settings.selection;
	return NC_SELECT_NEAREST;
}

static void advance(struct nc_fetch *fetch)
{
	struct nc_block_entry *block = fetch->block;
	int chosen = NC_NST_ALL_DOWN;

	while (!fetch->question && fetch->round != ROUND_NONE) {
		if (fetch->holder_count && fetch->tried_count < MOST_TRIED)
			chosen = nc_nst_select(fetch->fetcher->nst, selection_of(fetch),
					       fetch->holders, fetch->holder_count);
		if (chosen != NC_NST_ALL_DOWN)
			break;
		fetch->unreachable |= fetch->holder_count;
		fetch->holder_count = 0;
		fetch->round++;
		begin_round(fetch);
	}
	if (chosen == NC_NST_PROBING) {
		nc_timer_set(fetch->timer, PROBE_POLL_NS);
	} else if (chosen >= 0) {
		block->target = fetch->tried[fetch->tried_count++] = fetch->holders[chosen];
		fetch->holders[chosen] = fetch->holders[--fetch->holder_count];
		fetch->counted = true;
		open_at(fetch, block->target, true);
	} else if (!fetch->question) {
		nc_block_entry_fail(block, fetch->unreachable || !fetch->resolved
						   ? NC_OPEN_UNREACHABLE
						   : NC_OPEN_ABSENT);
	}
}

static void on_timer(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_fetch *fetch = context;
	bool direct = !fetch->begun && fetch->round == ROUND_NONE;

	fetch->begun = true;
	if (direct)
		open_at(fetch, fetch->origin, false);
	else
		advance(fetch);
}

static void on_buffer(struct nc_filler *filler)
{
	event_active(container_of(filler, struct nc_fetch, filler)->timer, 0, 0);
}

static const struct nc_filler_ops fetch_ops = {
	.on_buffer = on_buffer,
	.on_bad = on_corrupt,
	.free = free_fetch,
};

/* Nobody is asked before there is a buffer, as the nodes on the way would wait for the response. */
static void begin(struct nc_fetcher *fetcher, struct nc_block_entry *block, enum fetch_round round,
		  const struct nc_peer *origin, uint8_t flags, uint64_t patience_ns)
{
	struct nc_fetch *fetch = calloc(1, sizeof(*fetch));

	if (fetch)
		fetch->timer = evtimer_new(fetcher->host->events, on_timer, fetch);
	if (!fetch || !fetch->timer) {
		free(fetch);
		nc_block_entry_fail(block, NC_OPEN_UNREACHABLE);
		return;
	}
	fetch->round = round;
	fetch->resolved = round == ROUND_NONE;
	fetch->origin = origin->address;
	fetch->pull.local = origin->local;
	fetch->pull.key_id = origin->key_id;
	fetch->flags = flags;
	fetch->block = block;
	fetch->fetcher = fetcher;
	fetch->filler = (struct nc_filler){ &fetch_ops, &fetch->pull, .for_waiters = true };
	fetch->pull.changed = on_pull_changed;
	fetch->pull.patience_ns = patience_ns;
	block->filler = &fetch->filler;
	block->state = NC_BLOCK_ASKING;
	block->target = (struct nc_address){};
	if (nc_block_entry_reserve(block))
		on_buffer(&fetch->filler);
}

void nc_fetch_seek(struct nc_fetcher *fetcher, struct nc_block_entry *block,
		   const struct nc_address *origin, uint8_t flags)
{
	begin(fetcher, block, ROUND_BEFORE, &(struct nc_peer){ .address = *origin }, flags,
	      NC_NODE_PATIENCE_NS);
}

void nc_fetch_from(struct nc_fetcher *fetcher, struct nc_block_entry *block,
		   const struct nc_peer *server, uint64_t patience_ns)
{
	begin(fetcher, block, ROUND_NONE, server, NC_OPEN_MOVING, patience_ns);
}
