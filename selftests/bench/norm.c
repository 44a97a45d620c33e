/*
 * Sends or receives one file with libnorm, to compare with. The sender runs until it is killed.
 * Usage: norm recv ID FILE | norm send FILE MBIT PARITY GRTT_MS, where 0 Mbit/s is NORM-CC.
 */
#include <err.h>
#include <fcntl.h>
#include <normApi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define SOCKET_BYTES  (4 << 20)
#define BUFFER_BYTES  (16 << 20) /* more takes long to set up, and the first packets are lost */
#define SEGMENT_BYTES 1400
#define BLOCK_PACKETS 64

static int output;

/* libnorm then writes straight into the file. */
static char *map_output(size_t bytes)
{
	char *data = ftruncate(output, bytes) ? MAP_FAILED
					      : mmap(NULL, bytes, PROT_READ | PROT_WRITE,
						     MAP_SHARED | MAP_POPULATE, output, 0);

	if (data == MAP_FAILED)
		err(1, "cannot map the output");
	return data;
}

static void leave_mapped(char *data __attribute__((unused)))
{
}

static void start_sender(NormSessionHandle session, char **argv)
{
	double bits_per_s = strtod(argv[1], NULL) * 1e6;
	int input = open(argv[0], O_RDONLY | O_CLOEXEC);
	struct stat file;
	void *data;

	if (input < 0 || fstat(input, &file))
		err(1, "%s", argv[0]);
	data = mmap(NULL, file.st_size, PROT_READ, MAP_SHARED | MAP_POPULATE, input, 0);
	NormSetGrttEstimate(session, strtod(argv[3], NULL) / 1000);
	NormSetGroupSize(session, 10);
	NormSetBackoffFactor(session, 0);
	NormSetTxRobustFactor(session, -1);
	if (bits_per_s)
		NormSetTxRate(session, bits_per_s);
	else
		NormSetCongestionControl(session, true, true);
	if (data == MAP_FAILED ||
	    !NormStartSender(session, NormGetRandomSessionId(), BUFFER_BYTES, SEGMENT_BYTES,
			     BLOCK_PACKETS, strtol(argv[2], NULL, 10), 0) ||
	    !NormSetTxSocketBuffer(session, SOCKET_BYTES) ||
	    NormDataEnqueue(session, data, file.st_size, NULL, 0) == NORM_OBJECT_INVALID)
		errx(1, "cannot send %s", argv[0]);
}

static void start_receiver(NormSessionHandle session, const char *path)
{
	output = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0644);
	NormSetDefaultSyncPolicy(session, NORM_SYNC_ALL);
	NormSetDefaultUnicastNack(session, true);
	if (output < 0 || !NormStartReceiver(session, BUFFER_BYTES) ||
	    !NormSetRxSocketBuffer(session, SOCKET_BYTES))
		errx(1, "cannot receive %s", path);
}

int main(int argc, char **argv)
{
	bool sending = argc == 6 && !strcmp(argv[1], "send");
	NormInstanceHandle instance;
	NormSessionHandle session;
	NormEvent event;

	if (!sending && (argc != 4 || strcmp(argv[1], "recv") != 0))
		errx(2, "usage: norm recv ID FILE | norm send FILE MBIT PARITY GRTT_MS");
	instance = NormCreateInstance(false);
	NormSetAllocationFunctions(instance, map_output, leave_mapped);
	session = NormCreateSession(instance, "239.1.1.1", 6003,
				    sending ? 1 : 1 + strtol(argv[2], NULL, 10));
	if (session == NORM_SESSION_INVALID || !NormSetMulticastInterface(session, "eth0"))
		errx(1, "cannot open a session");
	if (sending)
		start_sender(session, argv + 2);
	else
		start_receiver(session, argv[3]);
	while (NormGetNextEvent(instance, &event, true) && event.type != NORM_RX_OBJECT_ABORTED) {
		if (event.type == NORM_RX_OBJECT_COMPLETED)
			_exit(0);
	}
	errx(1, "the transfer broke off");
}
