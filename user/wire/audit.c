#include "wire/audit.h"

#include <inttypes.h>
#include <openssl/sha.h>

#include "util/allowance.h"
#include "util/text.h"

#define REPEAT_NS  (10 * NC_SEC)
#define NAME_BYTES 4096 /* enough for the longest name with every byte escaped */

static const struct nc_allowance all_lines = { .cost_ns = 20 * NC_MS, .burst = 5000 };
static const struct nc_allowance lines_of_address = { .cost_ns = 100 * NC_MS, .burst = 1000 };
static const struct nc_allowance refusals_of_address = { .cost_ns = NC_SEC, .burst = 50 };

/* The limits on one kind of line. Addresses that hash alike share one. */
struct line_limits {
	uint64_t all_paid_ns, address_paid_ns[1024];
	uint64_t left_out;
};

struct recent_line {
	uint64_t hash, until_ns;
};

static uint64_t hash_of(const void *data, size_t bytes)
{
	uint64_t digest[SHA256_DIGEST_LENGTH / sizeof(uint64_t)] = {};

	SHA256(data, bytes, (unsigned char *)digest);
	return digest[0];
}

static bool is_repeat(const char *line, uint64_t now_ns)
{
	static struct recent_line lines[256];
	uint64_t hash = hash_of(line, strlen(line));
	struct recent_line *recent = &lines[hash % ARRAY_SIZE(lines)];

	if (recent->hash == hash && now_ns < recent->until_ns)
		return true;
	*recent = (struct recent_line){ hash, now_ns + REPEAT_NS };
	return false;
}

/* Escapes quotes and backslashes too, so that no text can end its field or pass for an escape. */
static const char *escape(char out[NAME_BYTES], const char *text)
{
	char unquoted[NAME_BYTES];
	size_t used = 0;

	for (; *text && used + 5 < sizeof(unquoted); text++) {
		if (*text == '"' || *text == '\\')
			used += sprintf(unquoted + used, "\\x%02x", *text);
		else
			unquoted[used++] = *text;
	}
	unquoted[used] = '\0';
	return nc_printable(out, NAME_BYTES, unquoted);
}

static void format_line(char *line, size_t size, const struct nc_audit *event)
{
	bool is_signed = event->signer && nc_public_key_is_set(event->signer);
	char name[NAME_BYTES], reason[NAME_BYTES];

	snprintf(line, size, "%s %s name=\"%s\" signer=%s from=%s version=%" PRIu64 "%s%.64s%s%s%s",
		 event->action, event->refusal ? "refused" : "allowed", escape(name, event->name),
		 is_signed ? nc_public_key_format(event->signer).text : "none",
		 event->from ? nc_address_format(event->from).text : "none", event->version,
		 event->root ? " root=" : "", event->root ?: "", event->refusal ? " reason=\"" : "",
		 escape(reason, event->refusal ?: ""), event->refusal ? "\"" : "");
}

void nc_audit_to(FILE *out, const struct nc_audit *event, uint64_t now_ns)
{
	static struct line_limits allowed, refused;
	struct line_limits *limits = event->refusal ? &refused : &allowed;
	struct nc_ip ip = event->from ? event->from->ip : (struct nc_ip){};
	size_t address = hash_of(&ip, sizeof(ip)) % ARRAY_SIZE(limits->address_paid_ns);
	char line[2 * NAME_BYTES + 512];

	format_line(line, sizeof(line), event);
	if (is_repeat(line, now_ns))
		return;
	if (!nc_allowance_take(event->refusal ? &refusals_of_address : &lines_of_address,
			       &limits->address_paid_ns[address], now_ns) ||
	    !nc_allowance_take(&all_lines, &limits->all_paid_ns, now_ns)) {
		limits->left_out++;
		return;
	}
	if (limits->left_out)
		fprintf(out, "nearcastd: audit: %" PRIu64 " lines of what was %s are left out\n",
			limits->left_out, event->refusal ? "refused" : "allowed");
	limits->left_out = 0;
	fprintf(out, "nearcastd: audit: %s\n", line);
}

void nc_audit(const struct nc_audit *event)
{
	nc_audit_to(stderr, event, nc_now_ns());
}
