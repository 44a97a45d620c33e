/* The body of NAME and NAME_ACK. docs/reference/name-protocol.md describes the exchanges. */
#ifndef NC_WIRE_NAME_MESSAGE_H
#define NC_WIRE_NAME_MESSAGE_H

#include "wire/publication.h"

enum nc_name_operation {
	NC_NAME_GREET = 0, /* does nothing but answer */
	NC_NAME_LOOK_UP = 1,
	NC_NAME_LIST = 2, /* the names after the one given */
	NC_NAME_PUBLISH = 3,
	NC_NAME_UNPUBLISH = 4,
	/* Version 1 refuses these. */
	NC_NAME_COPY = 5,     /* from a node: pin this publication too */
	NC_NAME_SET_LAST = 6, /* record a group's last published version */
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

/* Why a request is NC_NAME_FAILED, where the asker may act on that. */
enum nc_name_refusal {
	NC_REFUSAL_OTHER = 0,
	NC_REFUSAL_UNTRUSTED = 1,    /* `publishers` does not allow it */
	NC_REFUSAL_OUTDATED = 2,     /* the name has had that version, or a later one */
	NC_REFUSAL_STORE_FULL = 3,   /* the node has no room */
	NC_REFUSAL_OLD_RESOLVER = 4, /* it would drop the extensions */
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
	__u8 timed;    /* NAME: the host ends a delay by its own timeout, so the node need not */
	__u8 protocol; /* NAME_ACK: the newest that the node speaks; 0 stands for 1 */
	__u8 refusal;
	__be64 held_bytes; /* of what is being published */
	union {
		struct nc_publication publications[NC_LISTED_NAMES];
		char reason[512]; /* for NC_NAME_FAILED */
	};
};

#endif
