/* The bodies of the messages about named content. docs/reference/pulls.md has the exchanges. */
#ifndef NC_WIRE_CONTENT_H
#define NC_WIRE_CONTENT_H

#include "wire/name_message.h"

/* A kept segment has its head and a hash as well as a block's bytes. */
#define NC_MAX_REPLICA_BYTES (NC_BLOCK_BYTES + 80)

enum nc_open_flag {
	NC_OPEN_SEEK = 1 << 0,	  /* from a host: fetch the block if need be */
	NC_OPEN_SUSPECT = 1 << 1, /* what came last time did not verify */
	NC_OPEN_MOVING = 1 << 2,  /* for a migration, which is no hit */
	NC_OPEN_ON_WAY = 1 << 3,  /* OPENED: the server is a node on the way to the target */
	NC_OPEN_KEEP = 1 << 4, /* from a host: have the block in the store, and send none of it */
};

enum nc_open_status {
	NC_OPEN_HERE = 0,
	NC_OPEN_COMING = 1,
	NC_OPEN_AGAIN = 2, /* it is no longer in memory, or the MTU has changed */
	NC_OPEN_ABSENT = 3,
	NC_OPEN_UNREACHABLE = 4, /* a node that may have it does not answer */
	NC_OPEN_KEPT = 5,	 /* for KEEP: it is in the store, verified */
	NC_OPEN_NOT_KEPT = 6,	 /* the node has no store, or it cannot take the block */
	NC_OPEN_ELSEWHERE = 7,	 /* open it at the host in `target` */
};

enum nc_open_ability {
	NC_TAKES_RECORDS = 1 << 0, /* OPEN: any encoding will do */
	NC_TAKES_PEERS =
		1 << 1, /* OPEN: it may be sent to another host. OPENED: the node can do that */
	NC_STILL_ARRIVING = 1 << 2, /* OPENED: only the first `ready_bytes` can be pulled so far */
};

/* What a host tells its node about the host that it was last sent to for a block. */
enum nc_peer_report {
	NC_PEER_UNTRIED = 0,
	NC_PEER_LACKS = 1, /* it no longer has the block, or has yet to get any of it */
	NC_PEER_SILENT = 2,
	NC_PEER_WRONG = 3,   /* its bytes did not verify */
	NC_PEER_IDLE = 4,    /* it has been sent to none yet, and has nothing else to pull */
	NC_PEER_LEAVING = 5, /* no request: the asker itself is ending */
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

	/* Version 1 ends here. Its nodes drop the rest from what they pass on, so it reads as
	 * zeros. */
	__be32 stored_bytes; /* OPENED: with the next two, the form; 0 if it is the size in `ref` */
	__be16 tag;
	__u8 encoding;
	__u8 abilities;
	__be32 ready_bytes;
	struct nc_address serves_at; /* OPEN: where other hosts can pull from the asker, or zeros */
	__u8 peer_report;
	__u8 spare[3];
};

/* Asks for packets of one chunk, each of which comes as a BLOCK. None ends the pull. */
struct nc_pull_request {
	struct nc_block_id id;
	__be64 wanted;
	__be32 chunk;
	__be32 serial; /* comes back as the token */
	__be16 packet_bytes;
	__u8 chunk_packets;
	__u8 encoding; /* with the tag, the form that OPENED gave */
	__be16 tag;
	__u8 reserved[2];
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
