/* The bodies of DIRECTORY and DIRECTORY_ACK. docs/reference/name-protocol.md describes the
 * exchanges. */
#ifndef NC_NAMES_PROTOCOL_H
#define NC_NAMES_PROTOCOL_H

#include "names/directory.h"
#include "names/peer.h"

#define NC_SCOPES	      2
#define NC_DIRECTORY_LEASE_NS (4 * NC_REFRESH_NS)
#define NC_LINGER_NS	      (3600 * NC_SEC) /* how long a name outlives its origin's lease */

/* A GNRS that has started waits this long for the next node that has yet to register again. */
#define NC_UNSURE_NS (2 * NC_REFRESH_NS)
/* That wait ends after this long in all, as in a large fleet some node is always starting. */
#define NC_MOST_UNSURE_NS (60 * NC_SEC)

enum nc_op {
	/* Changes, of which a request has any number. With none, it only renews the lease. */
	NC_OP_REPLICA = 1,
	NC_OP_ORIGIN = 2,
	NC_OP_RETRACT = 3,
	NC_OP_BIND = 4,
	NC_OP_UNBIND = 5,
	/* Questions, which come alone and need no session. */
	NC_OP_LOCATE = 6,
	NC_OP_LOOK_UP = 7,
	NC_OP_LIST = 8,
	NC_OP_REMEMBER = 9,
	NC_OP_CHECK = 10, /* would a BIND be allowed? Only for a resolver that has `publishers` */
};

/* Added to an op if extensions follow its publication. Version 1 drops the request. */
#define NC_OP_EXTENDED 0x80

union nc_subject {
	struct nc_block_id id;
	char name[NC_GROUP_BYTES];
	struct nc_publication publication;
};

/* On the wire: one byte of `op`, then the member of `subject` that it takes. */
struct nc_item {
	enum nc_op op;
	union nc_subject subject;
};

enum nc_request_flag {
	NC_REQUEST_BEHIND = 1 << 0,	  /* this session has yet to carry all that the node has */
	NC_REQUEST_KNOWS_UNSURE = 1 << 1, /* the node understands NC_REPLY_UNSURE */
};

/* Items follow it, to the end of the body. */
struct nc_directory_request {
	__be64 session;		/* a process's random high half, above a count of its sessions */
	__be32 sequence;	/* of this batch in its session, from 0 */
	__be32 confirmed;	/* the batches that the node knows to have been applied */
	struct nc_address node; /* zero means "where this came from" */
	__u8 scope;
	__u8 flags;
	__u8 reserved[2];
};

enum nc_reply_status {
	NC_REPLY_OK = 0,
	NC_REPLY_LOST = 1,	/* the resolver lacks what it has confirmed: begin a new session */
	NC_REPLY_UNSURE = 2,	/* nodes are still registering, so an answer may lack entries */
	NC_REPLY_FORBIDDEN = 3, /* CHECK: `publishers` does not allow it */
	NC_REPLY_OUTDATED = 4,	/* CHECK: the name has had a later version */
};

enum nc_reply_flag {
	NC_REPLY_HAS_PUBLISHERS = 1 << 0,
	NC_REPLY_HAS_FORBIDDEN = 1 << 1, /* some of `refused` are names that it did not allow */
};

struct nc_holder_record {
	struct nc_address node;
	__u8 origin;
	__u8 reserved[3];
};

/* The fields up to `more` are sent as they are; nc_reply_write() adds the rest. */
struct nc_directory_reply {
	__be64 session;	 /* the request's */
	__be32 sequence; /* likewise */
	__be32 applied;	 /* batches, in this session */
	__be32 refused;	 /* changes that found no room or were not allowed, in this session */
	__u8 status;
	__u8 holder_count;
	__u8 publication_count;
	__u8 more; /* LIST: there are later names. Changes: there is room for more */
	union {
		struct nc_holder_record holders[NC_MAX_HOLDERS];
		/* In reply to changes, these are the winners of names that this node has lost. */
		struct nc_publication publications[NC_LISTED_NAMES];
	};
	bool takes_extensions; /* the resolver does; only nc_reply_read() sets this */
	__u8 flags;
};

_Static_assert(sizeof(struct nc_directory_request) == 40 &&
		       offsetof(struct nc_directory_reply, holders) == 24,
	       "these sizes are part of the wire format");

/* On the wire, without extensions. */
size_t nc_subject_bytes(enum nc_op op);

/* Leaves a publication's extensions out unless @extended. Returns false if there is no room. */
bool nc_request_add(struct nc_message *request, enum nc_op op, const void *subject, bool extended);

/* Reads the item at *@offset, which starts as 0, and moves on. Returns false after the last. */
bool nc_request_next(const struct nc_message *request, size_t *offset, struct nc_item *item);

bool nc_request_is_valid(const struct nc_message *request);

/* Makes the DIRECTORY_ACK that answers @request with @reply. */
void nc_reply_write(struct nc_message *message, const struct nc_message *request,
		    const struct nc_directory_reply *reply);

/* Returns false if the message is malformed. */
bool nc_reply_read(struct nc_directory_reply *reply, const struct nc_message *message);

/* Keeps the holders nearest to @asker, and among them an origin if there is one. */
void nc_reply_add_holder(struct nc_directory_reply *reply, const struct nc_peer *asker,
			 struct nc_address node, bool origin);

/* @source is the address from which its origin bound it. Returns false if the reply is full. */
bool nc_reply_add_publication(struct nc_directory_reply *reply, const struct nc_peer *asker,
			      const struct nc_publication *publication,
			      const struct nc_address *source);

/* Orders two publications of one name: the greater wins. */
int nc_publication_compare(const struct nc_publication *a, const struct nc_publication *b);

static inline struct nc_directory_request *nc_request_of(const struct nc_message *message)
{
	return (struct nc_directory_request *)message->bytes;
}

#endif
