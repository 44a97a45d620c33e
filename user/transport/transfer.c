#include "transport/transfer.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

struct nearcast_transfer {
	struct nc_call *call;
	const struct nc_transfer_ops *ops;
	void *state; /* NULL once the transfer has ended */
	struct nc_channel *channel;
	struct nc_wait wait;
	bool cancel_is_new; /* the next step is due at once, whatever `wait` says */
	int epoll_fd;	    /* -1 in a blocking call, which polls the sockets themselves */
};

static bool open_transfer(struct nearcast_transfer *transfer,
			  const struct nearcast_options *options, const struct nc_transfer_ops *ops)
{
	struct nc_call *call = nc_call_begin(options, true);

	*transfer = (struct nearcast_transfer){
		.call = call, .ops = ops, .wait.event_fd = -1, .epoll_fd = -1
	};
	if (call && call->result.status == NEARCAST_OK) {
		transfer->state = ops->open(call, &transfer->channel);
		if (!transfer->state)
			nc_call_end(call, true);
	}
	return call;
}

static void close_transfer(struct nearcast_transfer *transfer)
{
	nc_call_end(transfer->call, transfer->ops->close(transfer->state));
	transfer->state = NULL;
}

static bool advance(struct nearcast_transfer *transfer)
{
	if (transfer->state && !transfer->ops->step(transfer->state, &transfer->wait))
		close_transfer(transfer);
	return transfer->state;
}

struct nearcast_result *nc_transfer_run(const struct nearcast_options *options,
					const struct nc_transfer_ops *ops)
{
	struct nearcast_transfer transfer;

	if (!open_transfer(&transfer, options, ops))
		return NULL;
	while (advance(&transfer))
		nc_channel_sleep(transfer.channel, &transfer.wait);
	return &transfer.call->result;
}

struct nearcast_transfer *nc_transfer_begin(const struct nearcast_options *options,
					    const struct nc_transfer_ops *ops)
{
	struct nearcast_transfer *transfer = malloc(sizeof(*transfer));
	int epoll_fd = epoll_create1(EPOLL_CLOEXEC);

	if (transfer && epoll_fd >= 0 && open_transfer(transfer, options, ops)) {
		transfer->epoll_fd = epoll_fd;
		return transfer;
	}
	if (epoll_fd >= 0)
		close(epoll_fd);
	free(transfer);
	return NULL;
}

int nearcast_transfer_fd(const struct nearcast_transfer *transfer)
{
	return transfer->epoll_fd;
}

uint64_t nearcast_transfer_timeout_ns(const struct nearcast_transfer *transfer)
{
	uint64_t now_ns = nc_now_ns();

	if (!transfer->state || transfer->cancel_is_new || transfer->wait.until_ns <= now_ns)
		return 0;
	return transfer->wait.until_ns - now_ns;
}

static void cancel(struct nearcast_transfer *transfer, const char *reason)
{
	if (transfer->call->cancel_reason)
		return;
	transfer->call->cancel_reason = reason;
	transfer->cancel_is_new = true;
}

void nearcast_transfer_cancel(struct nearcast_transfer *transfer)
{
	cancel(transfer, NC_CANCELLED_TEXT);
}

bool nearcast_transfer_step(struct nearcast_transfer *transfer)
{
	if (!transfer->state)
		return false;
	transfer->cancel_is_new = false;
	nc_channel_poll(transfer->channel, transfer->wait.event_fd);
	if (!advance(transfer))
		return false;
	if (!nc_channel_watch(transfer->channel, transfer->epoll_fd, &transfer->wait))
		cancel(transfer,
		       "cannot add a socket to an epoll set; see fs.epoll.max_user_watches");
	return true;
}

struct nearcast_result *nearcast_transfer_finish(struct nearcast_transfer *transfer)
{
	struct nc_call *call = transfer->call;

	nearcast_transfer_cancel(transfer);
	if (advance(transfer))
		close_transfer(transfer);
	close(transfer->epoll_fd);
	free(transfer);
	return &call->result;
}
