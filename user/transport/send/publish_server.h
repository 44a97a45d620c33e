/* Answers the OPEN and PULL with which a node takes a publisher's blocks. */
#ifndef NC_TRANSPORT_SEND_PUBLISH_SERVER_H
#define NC_TRANSPORT_SEND_PUBLISH_SERVER_H

#include "files/source/cutter.h"
#include "transport/pull/name_client.h"

#define NC_PUBLISH_BLOCKS 32 /* at least twice what a node pulls at once */

/* A block of many small files may be slow to read, and the node must be answered meanwhile. */
struct nc_offered_block {
	struct nc_block_id id;
	enum {
		NC_OFFER_FREE,
		NC_OFFER_LOADING,
		NC_OFFER_READY
	} state;
	uint64_t used_ns;
	struct nc_publish_server *server;
	struct nc_cut cut;
	struct nc_message request; /* the last OPEN for it */
};

/* Starts as zeros but for the first two fields. The owner collects from the cutter's pool. */
struct nc_publish_server {
	struct nc_name_client *client;
	struct nc_cutter *cutter; /* which has cut all the files */

	struct nc_offered_block blocks[NC_PUBLISH_BLOCKS];
	int err; /* with the call's error */
};

/* Returns whether it has sent packets. */
bool nc_publish_server_take(struct nc_publish_server *server, const struct nc_message *request);

bool nc_publish_server_is_loading(const struct nc_publish_server *server);

/* After the cutter's pool has been closed. */
void nc_publish_server_free(struct nc_publish_server *server);

#endif
