#include "node/tree/cache_answers.h"

#include <errno.h>

#include "node/counters.h"
#include "node/datapath/queues.h"
#include "node/tree/mnft.h"
#include "policy/repair_pace.h"
#include "util/events.h"

#define WAITING_JOBS 1024 /* for each port */

/* Returns false if the port has no frame free. */
static bool send_repair(struct nc_cache_answers *answers, struct nc_node_port *port,
			struct nc_group *group, const struct nc_neighbour *to,
			const struct nc_repair_job *job, unsigned int index, uint64_t now_ns)
{
	struct nc_ports *ports = answers->ports;
	uint64_t *next_ns = &answers->by_port[port->number].next_ns;
	uint8_t *frame = nc_queues_frame(ports, port), *payload;
	struct nc_datagram datagram;

	if (!frame)
		return false;
	payload = frame + nc_queues_headers_bytes(to);
	if (!nc_datapath_read_packet(ports->datapath, job->slot, &job->key, index, &datagram,
				     payload) ||
	    !nc_gumsid_equal(&datagram.hdr.gumsid, &group->gumsid)) {
		ports->counters->repairs_evicted++;
		return true;
	}
	nc_sum_if_needed(&datagram, payload);
	datagram.hdr.type = NC_RDATA;
	datagram.hdr.flags &= ~NC_F_BYPASS;
	datagram.hdr.origin = group->entry.depth;
	nc_queues_push(ports, port, frame, to, &datagram);
	*next_ns = nc_repair_pace_next(&ports->datapath->queues[port->number], *next_ns,
				       payload - frame + datagram.payload_bytes, now_ns);
	ports->counters->repairs_sent++;
	group->repairs_sent++;
	return true;
}

/*
 * Sends what the pace allows of a job, and strikes that off. Once the job is due, that is all of
 * it. Returns when to go on, or NC_NEVER if nothing is left. Its child may have gone or moved.
 */
static uint64_t advance(struct nc_cache_answers *answers, struct nc_waiting_job *waiting,
			uint64_t now_ns)
{
	struct nc_repair_job *job = &waiting->job;
	struct nc_group *group = nc_group_by_number(answers->groups, job->key.group);
	const struct nc_child *child =
		group && group->listed ? nc_child_by_id(group, job->key.child) : NULL;
	struct nc_node_port *port =
		child ? nc_ports_find(answers->ports, child->neighbour.ifindex) : NULL;

	nc_for_each_bit(index, port ? job->serve : 0) {
		uint64_t wait_ns =
			nc_repair_pace_wait(&answers->ports->datapath->queues[port->number],
					    answers->by_port[port->number].next_ns, now_ns);

		if (wait_ns && now_ns < waiting->due_ns)
			return MIN(now_ns + wait_ns, waiting->due_ns);
		if (!send_repair(answers, port, group, &child->neighbour, job, index, now_ns))
			break;
		job->serve &= ~(1ULL << index);
	}
	return NC_NEVER;
}

static void wake_by(struct nc_cache_answers *answers, uint64_t due_ns, uint64_t now_ns)
{
	if (due_ns >= answers->timer_ns)
		return;
	answers->timer_ns = due_ns;
	nc_timer_set(answers->timer, due_ns - now_ns);
}

static void advance_queue(struct nc_cache_answers *answers, struct nc_repair_queue *queue,
			  uint64_t now_ns)
{
	for (; queue->count; nc_repair_queue_drop_first(queue)) {
		uint64_t due_ns = advance(answers, nc_repair_queue_first(queue), now_ns);

		if (due_ns != NC_NEVER) {
			wake_by(answers, due_ns, now_ns);
			return;
		}
	}
}

static void on_timer(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_cache_answers *answers = context;
	uint64_t now_ns = nc_now_ns();

	answers->timer_ns = NC_NEVER;
	nc_for_each_port(port, answers->ports)
		advance_queue(answers, &answers->by_port[port->number].waiting, now_ns);
	nc_queues_flush(answers->ports);
}

/*
 * A port's rate may have been set too low, so that its virtual queue is always full. No repair
 * therefore waits for longer than its child takes to ask again, or than the queue takes to drain.
 */
static uint64_t longest_wait_ns(const struct nc_ports *ports, const struct nc_node_port *port,
				const struct nc_child *child)
{
	return ports->config->pace_repairs
		       ? MAX(child->rtt_us * NC_US,
			     (uint64_t)ports->datapath->queues[port->number].full_ns)
		       : 0;
}

void nc_cache_answers_serve(struct nc_cache_answers *answers, struct nc_group *group,
			    const struct nc_repair_job *job)
{
	const struct nc_child *child = job->serve ? nc_child_by_id(group, job->key.child) : NULL;
	struct nc_node_port *port =
		child ? nc_ports_find(answers->ports, child->neighbour.ifindex) : NULL;
	struct nc_waiting_job fresh = { .job = *job };
	struct nc_repair_queue *queue;
	uint64_t now_ns;

	if (!port) {
		answers->ports->counters->transmit_failures += child != NULL;
		return;
	}
	now_ns = nc_now_ns();
	queue = &answers->by_port[port->number].waiting;
	fresh.due_ns = now_ns + longest_wait_ns(answers->ports, port, child);
	if (!queue->count && advance(answers, &fresh, now_ns) == NC_NEVER)
		return;
	if (!queue->jobs && !nc_repair_queue_init(queue, WAITING_JOBS)) {
		fresh.due_ns = 0;
		advance(answers, &fresh, now_ns);
		return;
	}
	if (queue->count == queue->room) {
		nc_repair_queue_first(queue)->due_ns = 0;
		advance_queue(answers, queue, now_ns);
	}
	nc_repair_queue_add(queue, &fresh.job, fresh.due_ns);
	answers->ports->counters->nacks_paced++;
	advance_queue(answers, queue, now_ns);
}

int nc_cache_answers_open(struct nc_cache_answers *answers, struct nc_error *error)
{
	answers->timer_ns = NC_NEVER;
	answers->timer = evtimer_new(answers->ports->events, on_timer, answers);
	return answers->timer ? 0 : nc_fail(error, ENOMEM, "no memory for the repairs' timer");
}

void nc_cache_answers_close(struct nc_cache_answers *answers)
{
	nc_event_free(answers->timer);
	for (size_t i = 0; i < ARRAY_SIZE(answers->by_port); i++)
		free(answers->by_port[i].waiting.jobs);
}
