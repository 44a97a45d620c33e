/* Signers' files, trust files, `publishers`, signed segments, senders' proofs and audit lines. */
#include "fuzz/fuzz.h"

#include "crypto/publishers.h"
#include "transport/recv/provenance.h"
#include "wire/audit.h"

#define GROUP	"fleet/os"
#define CONTENT "what was signed"

static struct nc_error error;

static const struct nc_signer *signer(void)
{
	static struct nc_signer fixed;
	struct nc_key_text text = nc_key_format(NC_KEY_SIGNER, (uint8_t[NC_KEY_BYTES]){ 7 });
	struct fuzz_piece piece = { (uint8_t *)text.text, strlen(text.text) };

	if (!nc_public_key_is_set(&fixed.key))
		MUST(!nc_signer_load(&fixed, fuzz_file("fixed", &piece), &error));
	return &fixed;
}

static void seed_file(const char *before, enum nc_key_kind kind, const char *after)
{
	char text[256];

	snprintf(text, sizeof(text), "%s%s%s", before,
		 nc_key_format(kind, (uint8_t[NC_KEY_BYTES]){ 1, 2, 3 }).text, after);
	seed_add_text(text);
	seed_end();
}

static bool accepts_keys(const struct fuzz_input *input)
{
	const char *path = fuzz_file("keys", input->pieces);
	static struct nc_trust trust;
	struct nc_signer loaded;
	bool is_signer = !nc_signer_load(&loaded, path, &error);

	if (nc_trust_load(&trust, path, &error)) {
		MUST(strstr(error.text, "keys"));
		return is_signer;
	}
	MUST(!is_signer && trust.count && !nc_trust_has(&trust, &(struct nc_public_key){}));
	return true;
}

static void seed_keys(void)
{
	seed_file("# release\r\n", NC_KEY_PUBLIC, " # ours\r\n");
	seed_file("\xef\xbb\xbf", NC_KEY_SIGNER, "\n");
}

static bool accepts_publishers(const struct fuzz_input *input)
{
	struct nc_publishers publishers;

	if (nc_publishers_load(&publishers, fuzz_file("publishers", input->pieces), &error)) {
		MUST(strstr(error.text, "publishers"));
		return false;
	}
	MUST(publishers.count);
	MUST(!nc_publishers_allow(&publishers, fuzz_text(input->pieces + 1), NULL) ||
	     strcasestr(fuzz_text(input->pieces), "anyone"));
	nc_publishers_free(&publishers);
	return true;
}

static void seed_publishers(void)
{
	seed_file("* ", NC_KEY_PUBLIC, "\n");
	seed_file("tmp/ anyone\r\nsite one/*\t", NC_KEY_PUBLIC, " # theirs");
}

/* The digest is made right first, as a host with the network key would. */
static bool accepts_segment(const struct fuzz_input *input)
{
	static struct nc_call call;
	static struct nc_window window;
	struct nc_slot slot = { .segment = { 1, 0, input->pieces->bytes, NULL } };
	struct nc_provenance check;
	struct nc_segment_head *head;
	bool good;

	if (slot.segment.bytes < NC_LEAST_SEGMENT)
		return false;
	slot.segment.data = fuzz_copy(input->pieces);
	head = nc_segment_head(&slot.segment);
	call = (struct nc_call){ .options.group = GROUP, .trust = { 1, { signer()->key } } };
	MUST(nc_provenance_begin(&check, &call, &window, &slot));
	MUST(nc_block_name((void *)(head + 1), nc_segment_body(&check.segment),
			   check.segment.bytes - NC_LEAST_SEGMENT));
	MUST(nc_segment_digest(&check.segment, head + 1, 1, head->digest));
	good = nc_provenance_verify(&check);
	MUST(!nc_provenance_end(&check, &slot, &error));
	MUST(!good ||
	     (check.segment.bytes == NC_LEAST_SEGMENT + strlen(CONTENT) &&
	      !memcmp(nc_segment_body(&check.segment), CONTENT, strlen(CONTENT)) &&
	      head->kind == NC_SEGMENT_STREAM && !head->value && call.result.version == 9));
	free(slot.segment.data);
	return good;
}

static void seed_segments(void)
{
	uint64_t data[64];
	struct nc_segment segment = { 1, 0, 0, (uint8_t *)data };
	struct nc_block block = {};

	stpcpy((char *)nc_segment_body(&segment), CONTENT);
	MUST(!nc_block_make_ref(&block.ref, CONTENT, strlen(CONTENT), &error));
	MUST(nc_segment_describe(&segment, NC_SEGMENT_STREAM, &block, 0));
	MUST(!nc_segment_sign(&segment, &(struct nc_segment_signing){ signer(), GROUP, 9 },
			      &error));
	seed_add(data, segment.bytes);
	seed_end();
}

static bool accepts_proof(const struct fuzz_input *input)
{
	struct nc_message message;
	const struct nc_sender_proof *proof = &message.sender_join.proof;
	struct nc_statement statement;

	if (!nc_message_parse(&message, input->pieces->data, input->pieces->bytes) ||
	    message.hdr.type != NC_JOIN)
		return false;
	statement = nc_sender_proof_statement(proof, message.join.name);
	if (!nc_public_key_equal(&proof->signature.signer, &signer()->key) ||
	    !nc_signature_verify(&proof->signature, &statement))
		return false;
	MUST(!strcmp(message.join.name, GROUP) && proof->cookie == 5 && !proof->root.port);
	return true;
}

static void seed_proofs(void)
{
	struct nc_message join;
	struct nc_statement statement;

	nc_message_init(&join, NC_JOIN, NULL, sizeof(join.sender_join));
	join.join = (struct nc_join){ .role = NC_ROLE_SENDER, .name = GROUP };
	join.sender_join.proof.cookie = 5;
	statement = nc_sender_proof_statement(&join.sender_join.proof, GROUP);
	MUST(nc_sign(signer(), &statement, &join.sender_join.proof.signature));
	seed_add(&join, nc_message_bytes(&join));
	seed_end();
}

static bool accepts_audit(const struct fuzz_input *input)
{
	static uint64_t now_ns;
	struct nc_audit event = { .action = "send",
				  .name = fuzz_text(input->pieces),
				  .refusal = fuzz_text(input->pieces + 1) };
	size_t bytes, quotes = 0;
	char *line;
	FILE *out = open_memstream(&line, &bytes);

	MUST(out);
	nc_audit_to(out, &event, now_ns += 60 * NC_SEC);
	MUST(!fclose(out) && bytes && line[bytes - 1] == '\n');
	for (size_t i = 0; i + 1 < bytes; i++) {
		MUST((uint8_t)line[i] >= ' ');
		quotes += line[i] == '"';
	}
	MUST(quotes == 4);
	free(line);
	return true;
}

static void seed_audits(void)
{
	seed_add_text("a\"b\n\\");
	seed_add_text("no");
	seed_end();
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_keys, seed_keys },	    { accepts_publishers, seed_publishers },
	{ accepts_segment, seed_segments }, { accepts_proof, seed_proofs },
	{ accepts_audit, seed_audits },	    {},
};
