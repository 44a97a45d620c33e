#include "names/live.h"

#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define PASSWORD   "a \"pass\" %s word"
#define FIRST_PORT 7400

struct nc_node daemons[MAX_NODES];
nc_resolved_fn *hear_resolved;

static struct event_base *events;
static pid_t redis_pid;

static void isolate(void)
{
	struct ifreq loopback = { .ifr_name = "lo", .ifr_flags = IFF_UP };
	int fd;

	if (events)
		return;
	REQUIRE(unshare(CLONE_NEWNET) == 0);
	fd = socket(AF_INET, SOCK_DGRAM, 0);
	REQUIRE(ioctl(fd, SIOCSIFFLAGS, &loopback) == 0);
	close(fd);
	signal(SIGPIPE, SIG_IGN);
	events = event_base_new();
}

void set_password(struct nc_config *config, const char *text)
{
	int fd = memfd_create("password", MFD_CLOEXEC);

	REQUIRE(write(fd, text, strlen(text)) >= 0);
	snprintf(config->redis_password_file, sizeof(config->redis_password_file),
		 "/proc/self/fd/%d", fd);
}

static void on_datagram(void *node, struct nc_arrival *arrival, const uint8_t *datagram,
			size_t bytes)
{
	if (nc_message_parse(&arrival->message, datagram, bytes))
		CU_ASSERT(nc_naming_receive(((struct nc_node *)node)->naming, arrival) ||
			  arrival->message.hdr.type == NC_CHALLENGE);
}

static void on_control(int fd UNUSED, short what UNUSED, void *node)
{
	nc_control_receive(&((struct nc_node *)node)->control, on_datagram, node);
}

static void on_resolved(void *node, const struct nc_gumsid *gumsid,
			const struct nc_resolved *answer)
{
	if (hear_resolved)
		hear_resolved(node, gumsid, answer);
}

static int open_node(int number, struct nc_error *error)
{
	struct nc_node *node = &daemons[number];
	struct nc_naming_host host = {
		.config = &node->config,
		.control = &node->control,
		.address_generation = &node->ports.address_generation,
		.resolved = on_resolved,
		.owner = node,
	};
	int err;

	isolate();
	host.events = events;
	REQUIRE(!nc_control_open(&node->control, node->config.port, &(struct nc_keyring){}, 1,
				 error));
	node->watches[0] = nc_watch(events, node->control.outlet.fd, on_control, node);
	err = nc_naming_open(&node->naming, &host, error);
	if (err)
		return err;
	node->names = nc_naming_names(node->naming);
	nodes[number] = nc_naming_directory(node->naming);
	return 0;
}

static void stop_node(int number)
{
	struct nc_node *node = &daemons[number];

	nc_naming_close(node->naming);
	event_free(node->watches[0]);
	nc_control_close(&node->control);
	*node = (struct nc_node){ .config = node->config };
	nodes[number] = NULL;
}

int reopen(int number, struct nc_error *error)
{
	int err;

	if (nodes[number])
		stop_node(number);
	err = open_node(number, error);
	if (err)
		stop_node(number);
	return err;
}

static struct nc_address socket_of(int number)
{
	return (struct nc_address){ nc_ip_from_v4(htonl(INADDR_LOOPBACK)),
				    htons(FIRST_PORT + number), 0 };
}

static void start_node(int number)
{
	struct nc_config *config = &daemons[number].config;
	struct nc_error error;

	nc_config_defaults(config);
	config->port = FIRST_PORT + number;
	config->address.address = address_of(number);
	config->max_directory_entries = max_entries;
	if (world == &on_redis) {
		snprintf(config->redis, sizeof(config->redis), "127.0.0.1");
		snprintf(config->domain, sizeof(config->domain), "d%d", enrs_of(number));
		set_password(config, PASSWORD "\n");
	} else {
		config->resolver.address = socket_of(0);
		config->enrs.address = socket_of(enrs_of(number));
	}
	REQUIRE(!open_node(number, &error));
}

static void set_gnrs(bool running)
{
	if (running)
		start_node(0);
	else if (nodes[0])
		stop_node(0);
}

static redisContext *connect_to_redis(void)
{
	for (int tries = 0;; tries++) {
		redisContext *context = redisConnect("127.0.0.1", 6379);

		REQUIRE(context && tries < 2000);
		if (!context->err)
			return context;
		redisFree(context);
		usleep(5000);
	}
}

long long redis_says(const char *format, ...)
{
	redisContext *context = connect_to_redis();
	redisReply *reply;
	long long integer;
	va_list args;

	freeReplyObject(redisCommand(context, "AUTH %s", PASSWORD));
	va_start(args, format);
	reply = redisvCommand(context, format, args);
	va_end(args);
	redisFree(context);
	REQUIRE(reply && reply->type != REDIS_REPLY_ERROR);
	integer = reply->integer;
	freeReplyObject(reply);
	return integer;
}

void signal_redis(int signal_number)
{
	REQUIRE(redis_pid > 0 && kill(redis_pid, signal_number) == 0);
}

/* Debian's redis-server is a link to redis-check-rdb, which goes by the name that it is run as. */
static void set_redis(bool running)
{
	isolate();
	if (!running) {
		if (redis_pid) {
			signal_redis(SIGKILL);
			waitpid(redis_pid, NULL, 0);
		}
		redis_pid = 0;
		return;
	}
	redis_pid = fork();
	REQUIRE(redis_pid >= 0);
	if (!redis_pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		closefrom(3);
		execlp("redis-check-rdb", "redis-server", "--save", "", "--dir", "/proc",
		       "--logfile", "/dev/null", "--requirepass", PASSWORD, NULL);
		perror("redis-check-rdb");
		_exit(1);
	}
	redis_says("PING");
}

static void step(void)
{
	event_base_loop(events, EVLOOP_ONCE);
}

const struct world embedded = { start_node, stop_node, set_gnrs, step, nc_now_ns };
const struct world on_redis = { start_node, stop_node, set_redis, step, nc_now_ns };
