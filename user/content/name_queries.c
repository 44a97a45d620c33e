#include "content/name_queries.h"

#include <errno.h>

static void on_looked_up(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;
	const struct nc_publication *current = nc_exchange_current(exchange, answer);

	exchange->question = NULL;
	if (!current || nc_is_withdrawal(current)) {
		nc_exchange_end_unknown(exchange, answer, nc_name_query_look_up);
		return;
	}
	exchange->answer.publications[exchange->answer.count++] = *current;
	nc_exchange_end(exchange, NC_NAME_DONE);
}

void nc_name_query_look_up(struct nc_name_exchange *exchange)
{
	nc_exchange_await(exchange, NC_EXCHANGE_ASKING,
			  nc_directory_look_up(exchange->requests->host->directory,
					       exchange->record.publication.name, on_looked_up,
					       exchange));
}

static void end_if_counted(struct nc_name_exchange *exchange)
{
	for (size_t i = 0; i < ARRAY_SIZE(exchange->counts); i++) {
		if (exchange->counts[i].question)
			return;
	}
	nc_exchange_end(exchange, NC_NAME_DONE);
}

static void on_counted(void *context, const struct nc_answer *answer)
{
	struct nc_copy_count *count = context;
	struct nc_name_exchange *exchange = count->exchange;
	struct nc_publication *listed = &exchange->answer.publications[count - exchange->counts];

	count->question = NULL;
	listed->held_copies = nc_copies_count(&exchange->requests->copies, listed, answer);
	end_if_counted(exchange);
}

static void on_listed(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;

	exchange->question = NULL;
	if (answer->doubt && answer->status != -EACCES) {
		nc_exchange_delay(exchange, answer->doubt, nc_name_query_list);
		return;
	}
	if (answer->status) {
		nc_exchange_refuse_for_resolver(exchange, answer->status);
		return;
	}
	exchange->answer.count = MIN(answer->count, NC_LISTED_NAMES);
	exchange->answer.more = answer->more;
	for (unsigned int i = 0; i < exchange->answer.count; i++) {
		struct nc_copy_count *count = &exchange->counts[i];

		exchange->answer.publications[i] = answer->publications[i];
		count->exchange = exchange;
		count->question = nc_copies_locate(exchange->requests->host->directory,
						   &answer->publications[i], on_counted, count);
	}
	end_if_counted(exchange);
}

void nc_name_query_list(struct nc_name_exchange *exchange)
{
	nc_exchange_await(exchange, NC_EXCHANGE_ASKING,
			  nc_directory_list(exchange->requests->host->directory,
					    exchange->record.publication.name, on_listed,
					    exchange));
}
