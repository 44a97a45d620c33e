#include "node/datapath/queues.h"

#include <bpf/bpf.h>
#include <errno.h>

#include "node/counters.h"
#include "util/events.h"
#include "node/log.h"

#define FREED_WITHIN_NS (2 * NC_SEC) /* the kernel frees a closed socket's queue a moment later */
#define SOON_NS		(20 * NC_MS)
#define LATER_NS	(2 * NC_SEC)
#define FLUSH_RETRY_NS	(200 * NC_US)

uint32_t nc_queues_count(const struct nc_node_port *port)
{
	uint32_t count = port->interface.queues;

	for (uint32_t i = 0; i < port->interface.member_count; i++)
		count += port->interface.members[i].queues;
	return MIN(count, NC_MAX_QUEUES);
}

/* Returns the name of the device that has the port's queue *@number, and its number there. */
static const char *device_of(const struct nc_node_port *port, uint32_t *number)
{
	const struct nc_interface_member *member = port->interface.members;

	if (*number < port->interface.queues)
		return port->name;
	for (*number -= port->interface.queues; *number >= member->queues; member++)
		*number -= member->queues;
	return member->name;
}

/*
 * A frame that is redirected from a zero-copy queue is copied with no headroom, which some ports
 * cannot send. A veth is known to lack zero-copy, and a failed try holds up the next.
 */
static bool may_use_zero_copy(struct nc_ports *ports, const struct nc_node_port *port)
{
	nc_for_each_port(other, ports) {
		if (other->interface.needs_headroom)
			return false;
	}
	return ports->config->zero_copy && !ports->datapath->settings.generic &&
	       !port->lacks_zero_copy && !port->interface.member_count &&
	       strcmp(port->interface.driver, "veth") != 0;
}

static void on_readable(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_queue *queue = context;

	queue->ports->on_frames(queue->ports->owner, queue->xsk);
}

static void close_queue(struct nc_queue *queue)
{
	if (!queue)
		return;
	nc_event_free(queue->readable);
	if (queue->xsk)
		nc_xsk_close(queue->xsk);
	free(queue);
}

static int bind_queue(struct nc_queue *queue, struct nc_node_port *port, uint32_t number,
		      struct nc_error *error)
{
	struct nc_datapath *datapath = queue->ports->datapath;
	uint32_t key = port->number * NC_MAX_QUEUES + number, device_queue = number;
	const char *device = device_of(port, &device_queue);
	/* Zero-copy makes XDP copy each frame that it forwards, so only the queue that transmits
	 * has it. */
	bool tried = !number && may_use_zero_copy(queue->ports, port), zero_copy = tried;
	int fd, err = nc_xsk_open(&queue->xsk, device, device_queue,
				  NC_HEADERS_IPV6 + datapath->settings.payload_bytes, &zero_copy,
				  error);

	port->lacks_zero_copy |= tried && !zero_copy;
	if (err)
		return err;
	port->zero_copy |= zero_copy;
	fd = nc_xsk_fd(queue->xsk);
	queue->readable = nc_watch(queue->ports->events, fd, on_readable, queue);
	if (!queue->readable ||
	    bpf_map_update_elem(NC_MAP_FD(datapath, repair_sockets), &key, &fd, 0))
		return nc_fail_errno(error, "%s: cannot listen on queue %u", device, device_queue);
	return 0;
}

static int open_queue(struct nc_ports *ports, struct nc_node_port *port, uint32_t number,
		      struct nc_error *error)
{
	struct nc_queue *queue = calloc(1, sizeof(*queue));
	int err;

	if (!queue)
		return nc_fail_errno(error, "%s: no memory for AF_XDP", port->name);
	queue->ports = ports;
	err = bind_queue(queue, port, number, error);
	if (err)
		close_queue(queue);
	else
		port->queues[number] = queue;
	return err;
}

/* Returns how long to wait before another try, or NC_NEVER if every queue has its socket. */
static uint64_t open_port(struct nc_ports *ports, struct nc_node_port *port)
{
	uint64_t now_ns = nc_now_ns();
	struct nc_error error;
	int err = 0;

	/* A queue that is busy says nothing about the next one, but any other failure does. */
	for (uint32_t number = 0; number < nc_queues_count(port) && (!err || err == -EBUSY);
	     number++) {
		if (!port->queues[number])
			err = open_queue(ports, port, number, &error) ?: err;
	}
	if (!err) {
		if (port->failure_logged)
			nc_log("%s: every queue has AF_XDP now", port->name);
		port->failing_ns = 0;
		port->failure_logged = false;
		return NC_NEVER;
	}
	port->failing_ns = port->failing_ns ?: now_ns;
	if (err == -EBUSY && now_ns < port->failing_ns + FREED_WITHIN_NS)
		return SOON_NS;
	if (!port->failure_logged)
		nc_log("%s; NACKs that arrive there will not use the cache", error.text);
	port->failure_logged = true;
	return LATER_NS;
}

static void on_timer(int fd UNUSED, short what UNUSED, void *ports)
{
	nc_queues_open(ports);
}

void nc_queues_open(struct nc_ports *ports)
{
	uint64_t wait_ns = NC_NEVER;

	nc_for_each_port(port, ports) {
		uint64_t port_ns = port->interface.ifindex ? open_port(ports, port) : NC_NEVER;

		wait_ns = MIN(wait_ns, port_ns);
	}
	if (wait_ns == NC_NEVER)
		return;
	ports->queue_timer = ports->queue_timer ?: evtimer_new(ports->events, on_timer, ports);
	if (ports->queue_timer)
		nc_timer_set(ports->queue_timer, wait_ns);
}

void nc_queues_close(struct nc_node_port *port)
{
	for (size_t number = 0; number < ARRAY_SIZE(port->queues); number++) {
		close_queue(port->queues[number]);
		port->queues[number] = NULL;
	}
	port->zero_copy = port->lacks_zero_copy = port->failure_logged = false;
	port->failing_ns = 0;
}

uint8_t *nc_queues_frame(struct nc_ports *ports, struct nc_node_port *port)
{
	uint8_t *frame = port && port->queues[0] ? nc_xsk_next_frame(port->queues[0]->xsk) : NULL;

	if (!frame)
		ports->counters->transmit_failures++;
	return frame;
}

void nc_queues_push(struct nc_ports *ports, struct nc_node_port *port, uint8_t *frame,
		    const struct nc_neighbour *to, struct nc_datagram *datagram)
{
	struct nc_port_queue *queue = &ports->datapath->queues[port->number];
	size_t bytes = nc_queues_headers_bytes(to) + datagram->payload_bytes;

	nc_frame_write(frame, nc_ip_is_v4(&to->ip), to, datagram);
	nc_xsk_push(port->queues[0]->xsk, bytes);
	if (queue->full_ns)
		nc_queue_add(queue, bytes, nc_now_ns());
}

static void on_flush_timer(int fd UNUSED, short what UNUSED, void *ports)
{
	nc_queues_flush(ports);
}

void nc_queues_flush(struct nc_ports *ports)
{
	bool done = true;

	nc_for_each_port(port, ports)
		done &= !port->queues[0] || nc_xsk_flush(port->queues[0]->xsk);
	if (done)
		return;
	ports->flush_timer =
		ports->flush_timer ?: evtimer_new(ports->events, on_flush_timer, ports);
	if (ports->flush_timer)
		nc_timer_set(ports->flush_timer, FLUSH_RETRY_NS);
}
