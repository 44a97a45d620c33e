#include "transport/recv/delivery.h"

/* Removes and returns the lowest segment that can be written now. */
static struct nc_slot *take_next(struct nc_delivery *delivery)
{
	const struct nc_unpacked *so_far = &delivery->unpacker.so_far;
	struct nc_slot **best = delivery->waiting, *slot;

	if (delivery->err || !delivery->waiting_count || so_far->segments == so_far->end)
		return NULL;
	for (unsigned int i = 1; i < delivery->waiting_count; i++) {
		if (delivery->waiting[i]->segment.number < (*best)->segment.number)
			best = &delivery->waiting[i];
	}
	slot = *best;
	if (!so_far->any_order && slot->segment.number != so_far->segments)
		return NULL;
	*best = delivery->waiting[--delivery->waiting_count];
	return slot;
}

static void work(void *context)
{
	struct nc_delivery *delivery = context;
	struct nc_delivered *delivered = &delivery->delivered;
	struct nc_unpacker *unpacker = &delivery->unpacker;
	struct nc_worker *worker = &delivery->worker;
	bool reading_back = false;

	/* What has come over the network goes first, so that the window keeps moving. */
	while (!worker->stopping) {
		struct nc_slot *slot = take_next(delivery);
		int outcome;

		delivered->busy = slot || reading_back;
		if (!delivered->busy) {
			pthread_cond_wait(&worker->work, &worker->lock);
			continue;
		}
		pthread_mutex_unlock(&worker->lock);
		outcome = slot ? nc_unpacker_take(unpacker, &slot->segment, &delivery->error)
			       : nc_unpacker_read_back(unpacker, &delivery->error);
		pthread_mutex_lock(&worker->lock);
		reading_back = unpacker->reuse && (slot ? outcome >= 0 : outcome > 0);
		delivery->err = MIN(outcome, 0);
		delivered->so_far = unpacker->so_far;
		if (slot) {
			delivered->verified[delivered->count] = outcome > 0;
			delivered->slots[delivered->count++] = slot;
		}
		nc_worker_notify(worker);
	}
}

int nc_delivery_open(struct nc_delivery *delivery, const struct nearcast_options *options,
		     struct nc_monitor *monitor, struct nc_error *error)
{
	int err = nc_unpacker_open(&delivery->unpacker, options, monitor, error);

	delivery->delivered.so_far = delivery->unpacker.so_far;
	return err ?: nc_worker_start(&delivery->worker, work, delivery, error);
}

void nc_delivery_close(struct nc_delivery *delivery, bool keep)
{
	nc_worker_stop(&delivery->worker);
	nc_unpacker_close(&delivery->unpacker, keep && !delivery->err);
	delivery->unpacker = (struct nc_unpacker){};
}

void nc_delivery_submit(struct nc_delivery *delivery, struct nc_slot *slot)
{
	pthread_mutex_lock(&delivery->worker.lock);
	delivery->waiting[delivery->waiting_count++] = slot;
	pthread_mutex_unlock(&delivery->worker.lock);
	pthread_cond_signal(&delivery->worker.work);
}

int nc_delivery_collect(struct nc_delivery *delivery, struct nc_delivered *delivered,
			struct nc_error *error)
{
	int err;

	pthread_mutex_lock(&delivery->worker.lock);
	*delivered = delivery->delivered;
	delivery->delivered.count = 0;
	err = delivery->err;
	if (err)
		*error = delivery->error;
	pthread_mutex_unlock(&delivery->worker.lock);
	return err;
}
