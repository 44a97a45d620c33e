/* The bodies of the messages about named content. docs/content.md describes the exchanges. */
#ifndef NC_WIRE_CONTENT_H
#define NC_WIRE_CONTENT_H

#include "wire/publication.h"

/* A kept segment has its head and a hash as well as a block's bytes. */
#define NC_MAX_REPLICA_BYTES (NC_BLOCK_BYTES + 80)

enum nc_name_operation {
	NC_NAME_GREET = 0, /* does nothing but answer */
	NC_NAME_LOOK_UP = 1,
	NC_NAME_LIST = 2, /* the names after the one given */
	NC_NAME_PUBLISH = 3,
	NC_NAME_UNPUBLISH = 4,
};

enum nc_name_status {
	NC_NAME_DONE = 0,
	NC_NAME_WORKING = 1,
	NC_NAME_UNKNOWN = 2,
	NC_NAME_FAILED = 3,
	NC_NAME_UNREGISTERED = 4, /* done at the node, which has yet to reach its resolver */
};

/* Why a request is still NC_NAME_WORKING, if the cause lies outside the node. */
enum nc_name_delay {
	NC_DELAY_NONE = 0,
	NC_DELAY_SILENT_RESOLVER = 1,
	NC_DELAY_NEW_RESOLVER = 2,
};

#define NC_LISTED_NAMES 5 /* in one answer, at most: extensions leave room for fewer */

/*
 * NAME has an operation and one publication. A host repeats it until the NAME_ACK is final. The
 * fields are sent as they are, but the publications as a page: see nc_name_write().
 */
struct nc_name_message {
	__u8 operation;
	__u8 status;
	__u8 count;
	__u8 more; /* there are later names to list */
	__u8 delay;
	__u8 timed; /* NAME: the host ends a delay by its own timeout, so the node need not */
	__u8 reserved[2];
	__be64 held_bytes; /* of what is being published */
	union {
		struct nc_publication publications[NC_LISTED_NAMES];
		char reason[512]; /* for NC_NAME_FAILED */
	};
};

enum nc_open_flag {
	NC_OPEN_SEEK = 1 << 0,	  /* from a host: fetch the block if need be */
	NC_OPEN_SUSPECT = 1 << 1, /* what came last time did not verify */
	NC_OPEN_MOVING = 1 << 2,  /* for a migration, which is no hit */
	NC_OPEN_ON_WAY = 1 << 3,  /* OPENED: the server is a node on the way to the target */
};

enum nc_open_status {
	NC_OPEN_HERE = 0,
	NC_OPEN_COMING = 1,
	NC_OPEN_AGAIN = 2, /* it is no longer in memory, or the MTU has changed */
	NC_OPEN_ABSENT = 3,
	NC_OPEN_UNREACHABLE = 4, /* a node that may have it does not answer */
};

/* Where a block came from, as its server tells. */
enum nc_block_source {
	NC_FROM_ORIGIN = 0,  /* the store that pins it */
	NC_FROM_REPLICA = 1, /* a cached copy */
	NC_FROM_HOST = 2,
};

/* OPEN asks a server to have a block ready, and OPENED answers. The nonce is the pull's ID. */
struct nc_open {
	struct nc_block_ref ref; /* the size is 0 in an OPEN that does not know it */
	struct nc_address
		target;		 /* OPEN: the holder, or with SEEK the origin. OPENED: the server */
	struct nc_address asker; /* who will pull; zero means "where this came from" */
	__be32 progress;	 /* COMING: it rises while the block arrives */
	__be16 mtu;		 /* the least so far */
	__u8 flags;
	__u8 status;
	__u8 source;
	__u8 placement; /* the asker's enum nc_placement, which holds for the whole path */
	__u8 reserved[2];
	__u8 trail[16];
};

/* Asks for packets of one chunk, each of which comes as a BLOCK. None ends the pull. */
struct nc_pull_request {
	struct nc_block_id id;
	__be64 wanted;
	__be32 chunk;
	__be32 serial; /* comes back as the token */
	__be16 packet_bytes;
	__u8 chunk_packets;
	__u8 reserved[5];
};

/* RMBCC's migration request. */
struct nc_migrate {
	struct nc_block_ref ref;
	struct nc_address source; /* zero means "where this came from" */
	__u8 ttl;
	__u8 hops;
	__u8 reserved[2];
};

#endif
