#include "node/tree/sender_rights.h"

#include "wire/audit.h"

void nc_sender_rights_audit(const char *group, const struct nc_address *sender,
			    const struct nc_sender_proof *proof, const char *refusal)
{
	nc_audit(&(struct nc_audit){
		.action = "send",
		.name = group,
		.signer = &proof->signature.signer,
		.from = sender,
		.version = be64toh(proof->version),
		.refusal = refusal,
	});
}

enum nc_join_status nc_sender_rights_check(struct nc_groups *groups,
					   const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	const struct nc_group *group = nc_group_find(groups, &request->hdr.gumsid);
	struct nc_sender_proof proof = request->sender_join.proof;
	struct nc_statement statement = nc_sender_proof_statement(&proof, request->join.name);
	struct nc_control *control = groups->host.control;
	const struct nc_ip *ip = &arrival->from.address.ip;
	bool is_signed = nc_signature_is_set(&proof.signature);
	/* A renewal repeats the proof that was verified, for as long as its cookie lasts. */
	bool is_new =
		is_signed && (!group || memcmp(&group->sender_proof, &proof, sizeof(proof)) != 0);
	const char *refusal = NULL;

	if (is_new &&
	    nc_abuse_limit_is_reached(&control->abuse, NC_ABUSE_SIGNATURE, ip, nc_now_ns())) {
		control->abuse.dropped++;
		return NC_JOIN_WAITING;
	}
	if (is_signed && proof.cookie != request->hdr.cookie)
		refusal = "its proof was made for another address, node or time";
	else if (is_new && !nc_signature_verify(&proof.signature, &statement))
		refusal = "its signature is bad";
	if (refusal)
		proof = (struct nc_sender_proof){};
	else
		refusal = nc_publishers_objection(&control->publishers, request->join.name,
						  &proof.signature.signer);
	if (!refusal)
		return NC_JOIN_OK;
	if (is_new)
		nc_abuse_limit_count(&control->abuse, NC_ABUSE_SIGNATURE, ip, nc_now_ns());
	nc_sender_rights_audit(request->join.name, &arrival->from.address, &proof, refusal);
	return NC_JOIN_FORBIDDEN;
}

const char *nc_sender_rights_review(const struct nc_group *group)
{
	return nc_publishers_objection(&group->host->control->publishers, group->entry.name,
				       &group->sender_proof.signature.signer);
}
