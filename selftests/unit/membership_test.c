/* How a joiner takes its node's answers. */
#include "transport/membership.h"

#include "unit/suite.h"

static void send_to_own_link(struct nc_membership *membership, uint64_t nonce)
{
	struct nc_message ack;

	nc_message_init(&ack, NC_JOIN_ACK, &membership->call->gumsid, sizeof(ack.join_ack));
	ack.hdr.nonce = nonce;
	ack.join_ack.status = NC_JOIN_OWN_HOST;
	ack.join_ack.root = (struct nc_address){ nc_ip_through(2), htons(7390), 0 };
	nc_membership_on_message(membership, &ack, NC_SEC);
}

TEST(only_the_own_link_itself_can_say_that_it_does_not_work)
{
	static struct nc_call call;
	struct nc_membership membership = { .call = &call, .requester.nonce = 1 };

	send_to_own_link(&membership, 1);
	CU_ASSERT_EQUAL(membership.own_link.port, htons(7390));
	send_to_own_link(&membership, 1);
	CU_ASSERT_FALSE(membership.answered);
	send_to_own_link(&membership, membership.requester.nonce);
	CU_ASSERT(membership.answered);
	CU_ASSERT_EQUAL(membership.status, NC_JOIN_OWN_HOST);
}
