/*
 * The asking side of a request over UDP, which is repeated until it is answered.
 *
 * A request carries a nonce, which its answers echo, and a cookie, which shows that the asker can
 * receive at its address. A server that wants another cookie answers with a CHALLENGE that holds
 *it. The owner builds and sends the messages, and chooses the waits. This does no I/O, and is
 *handed the time:
 *
 *	if (nc_requester_try(&requester, &message.hdr, now_ns, RETRY_NS))
 *		send the message;
 *	sleep until requester.due_ns, or until a datagram for which nc_requester_owns() holds;
 *	pass a CHALLENGE to nc_requester_on_challenge(); for an answer, call
 *nc_requester_on_answer();
 */
#ifndef NC_WIRE_REQUEST_H
#define NC_WIRE_REQUEST_H

#include "wire/messages.h"

/* A zeroed one has no cookie, and is due. */
struct nc_requester {
	__be64 nonce;		/* an owner that encodes something in it may set it */
	__be64 cookie;		/* 0 until the server has sent one */
	uint64_t due_ns;	/* of the next try; 0 is at once */
	uint64_t sent_ns;	/* of the last try, or 0 */
	uint64_t unanswered_ns; /* of the first try since the last answer, or 0 */
};

/* Begins a request to the same server. It is due, and answers to earlier ones no longer match. */
void nc_requester_begin(struct nc_requester *requester);

/* The same for another server, to which the cookie means nothing. */
void nc_requester_reset(struct nc_requester *requester);

/* Puts the nonce and the cookie in @hdr. By itself, it suits a message that gets no answer. */
void nc_requester_stamp(const struct nc_requester *requester, struct nc_hdr *hdr);

/* Notes a try. It leaves due_ns to nc_requester_schedule(), or to a timer of the owner's. */
void nc_requester_on_sent(struct nc_requester *requester, uint64_t now_ns);

/* If a try is due: stamps @hdr, notes the try, makes the next due in @retry_ns, and returns true.
 */
bool nc_requester_try(struct nc_requester *requester, struct nc_hdr *hdr, uint64_t now_ns,
		      uint64_t retry_ns);

/*
 * Takes a CHALLENGE's cookie. If it is new, makes a try due at once and returns true. The same
 * cookie again answers an earlier try, or comes from a server that needs time, so it changes
 * nothing: the two sides would otherwise exchange packets as fast as they can.
 */
bool nc_requester_on_challenge(struct nc_requester *requester, const struct nc_hdr *challenge);

/* Ends the silence. The next try stays due when it was, as a renewal or a poll. */
void nc_requester_on_answer(struct nc_requester *requester);

/* How long the request has gone unanswered; 0 if no try is waiting for an answer. */
uint64_t nc_requester_silence_ns(const struct nc_requester *requester, uint64_t now_ns);

/* Whether @hdr echoes this request's nonce. */
static inline bool nc_requester_owns(const struct nc_requester *requester, const struct nc_hdr *hdr)
{
	return hdr->nonce == requester->nonce;
}

static inline bool nc_requester_is_due(const struct nc_requester *requester, uint64_t now_ns)
{
	return now_ns >= requester->due_ns;
}

static inline void nc_requester_schedule(struct nc_requester *requester, uint64_t due_ns)
{
	requester->due_ns = due_ns;
}

/* Makes a try due at once, as when what the request says has changed. */
static inline void nc_requester_hurry(struct nc_requester *requester)
{
	requester->due_ns = 0;
}

#endif
