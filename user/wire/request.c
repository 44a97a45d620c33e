#include "wire/request.h"

void nc_requester_begin(struct nc_requester *requester)
{
	*requester = (struct nc_requester){ .nonce = nc_random_id(), .cookie = requester->cookie };
}

void nc_requester_reset(struct nc_requester *requester)
{
	*requester = (struct nc_requester){ .nonce = nc_random_id() };
}

void nc_requester_stamp(const struct nc_requester *requester, struct nc_hdr *hdr)
{
	hdr->nonce = requester->nonce;
	hdr->cookie = requester->cookie;
}

void nc_requester_on_sent(struct nc_requester *requester, uint64_t now_ns)
{
	requester->sent_ns = now_ns;
	requester->unanswered_ns = requester->unanswered_ns ?: now_ns;
}

bool nc_requester_try(struct nc_requester *requester, struct nc_hdr *hdr, uint64_t now_ns,
		      uint64_t retry_ns)
{
	if (!nc_requester_is_due(requester, now_ns))
		return false;
	nc_requester_stamp(requester, hdr);
	nc_requester_on_sent(requester, now_ns);
	nc_requester_schedule(requester, now_ns + retry_ns);
	return true;
}

bool nc_requester_on_challenge(struct nc_requester *requester, const struct nc_hdr *challenge)
{
	if (requester->cookie == challenge->cookie)
		return false;
	requester->cookie = challenge->cookie;
	nc_requester_hurry(requester);
	return true;
}

void nc_requester_on_answer(struct nc_requester *requester)
{
	requester->unanswered_ns = 0;
}

uint64_t nc_requester_silence_ns(const struct nc_requester *requester, uint64_t now_ns)
{
	if (!requester->unanswered_ns || now_ns < requester->unanswered_ns)
		return 0;
	return now_ns - requester->unanswered_ns;
}
