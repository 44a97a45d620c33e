#include "format/extensions.h"
#include "format/patterns.h"
#include "util/grow.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

#define HEAD_BYTES  5 /* type, length */
#define OWNER_BYTES 8
#define MOST_BYTES  (1U << 30)

enum {
	TYPE_OWNER = 1,
	TYPE_XATTR = 2,
	TYPE_RULE = 3,
	TYPE_OPTIONAL = 128, /* a reader skips unknown types from here on */
};

struct extension {
	const uint8_t *value;
	uint32_t bytes;
	uint8_t type;
};

static uint32_t get_32(const uint8_t *at)
{
	uint32_t number;

	memcpy(&number, at, sizeof(number));
	return be32toh(number);
}

static void put_32(uint8_t *at, uint32_t number)
{
	number = htobe32(number);
	memcpy(at, &number, sizeof(number));
}

static bool in_namespace(const char *name, const char *prefix)
{
	return !strncmp(name, prefix, strlen(prefix)) && name[strlen(prefix)];
}

enum nc_xattr_class nc_xattr_class(const char *name)
{
	if (in_namespace(name, "user.") || !strcmp(name, "system.posix_acl_access") ||
	    !strcmp(name, "system.posix_acl_default"))
		return NC_XATTR_ORDINARY;
	if (in_namespace(name, "security.") || in_namespace(name, "trusted."))
		return NC_XATTR_PRIVILEGED;
	return NC_XATTR_NOT_CARRIED;
}

/* Leaves @rest alone if it does not start with a whole extension. */
static bool take(struct nc_extensions *rest, struct extension *next)
{
	if (rest->bytes < HEAD_BYTES || get_32(rest->data + 1) > rest->bytes - HEAD_BYTES)
		return false;
	*next = (struct extension){ rest->data + HEAD_BYTES, get_32(rest->data + 1),
				    rest->data[0] };
	rest->data += HEAD_BYTES + next->bytes;
	rest->bytes -= HEAD_BYTES + next->bytes;
	return true;
}

static bool take_type(struct nc_extensions *rest, uint8_t type, struct extension *next)
{
	while (take(rest, next) && next->type <= type) {
		if (next->type == type)
			return true;
	}
	return false;
}

static const char *owner_fault(const struct extension *owner, const struct extension *before)
{
	/* To chown(), the highest number means "leave it as it is". */
	if (before->type || owner->bytes != OWNER_BYTES || get_32(owner->value) == UINT32_MAX ||
	    get_32(owner->value + 4) == UINT32_MAX)
		return "has a malformed owner";
	return NULL;
}

static const char *xattr_fault(const struct extension *xattr, const struct extension *before)
{
	const char *name = (const char *)xattr->value;
	size_t length = strnlen(name, xattr->bytes);

	if (length == xattr->bytes || length > NC_MAX_XATTR_NAME ||
	    xattr->bytes - length - 1 > NC_MAX_XATTR_VALUE || !nc_xattr_class(name))
		return "has a malformed extended attribute";
	if (!before->type)
		return "has extended attributes but no owner";
	if (before->type == TYPE_XATTR && strcmp((const char *)before->value, name) >= 0)
		return "has extended attributes whose names do not ascend";
	return NULL;
}

static const char *rule_fault(const struct extension *rule)
{
	const char *text = (const char *)rule->value;

	if (rule->bytes < 3 || rule->bytes > NC_MAX_PATTERN + 2 ||
	    strnlen(text, rule->bytes) != rule->bytes - 1 || (*text != '+' && *text != '-'))
		return "has a malformed pattern";
	return NULL;
}

const char *nc_extensions_fault(struct nc_extensions all, bool may_have_rules)
{
	struct extension before = {}, next;
	const char *fault = NULL;
	uint32_t rules = 0;

	for (; !fault && take(&all, &next); before = next) {
		if (next.type < before.type)
			fault = "has extensions that are out of order";
		else if (next.type == TYPE_OWNER)
			fault = owner_fault(&next, &before);
		else if (next.type == TYPE_XATTR)
			fault = xattr_fault(&next, &before);
		else if (next.type == TYPE_RULE && !may_have_rules)
			fault = "has patterns, but is not a top-level directory";
		else if (next.type == TYPE_RULE)
			fault = ++rules > NC_MAX_RULES ? "has too many patterns"
						       : rule_fault(&next);
		else if (next.type < TYPE_OPTIONAL)
			fault = "has an unknown extension; run the same release at both ends";
	}
	return fault ?: all.bytes ? "has a truncated extension" : NULL;
}

bool nc_extensions_next_xattr(struct nc_extensions *rest, struct nc_xattr *xattr)
{
	struct extension next;
	size_t name_bytes;

	if (!take_type(rest, TYPE_XATTR, &next))
		return false;
	name_bytes = strlen((const char *)next.value) + 1;
	*xattr = (struct nc_xattr){ (const char *)next.value, next.value + name_bytes,
				    next.bytes - name_bytes };
	return true;
}

const char *nc_extensions_next_rule(struct nc_extensions *rest)
{
	struct extension next;

	return take_type(rest, TYPE_RULE, &next) ? (const char *)next.value : NULL;
}

bool nc_extensions_owner(struct nc_extensions all, struct nc_owner *owner)
{
	struct extension next;

	if (!take_type(&all, TYPE_OWNER, &next))
		return false;
	if (owner)
		*owner = (struct nc_owner){ get_32(next.value), get_32(next.value + 4) };
	return true;
}

/* Returns where the value goes, or NULL. */
static uint8_t *append(struct nc_extension_builder *builder, uint8_t type, size_t bytes)
{
	size_t end = builder->bytes + HEAD_BYTES + bytes;
	uint8_t *head;

	errno = E2BIG;
	head = end > MOST_BYTES ? NULL : nc_grow(builder->data, &builder->room, end, 1);
	if (!head)
		return NULL;
	builder->data = head;
	head += builder->bytes;
	builder->bytes = end;
	*head = type;
	put_32(head + 1, bytes);
	return head + HEAD_BYTES;
}

bool nc_extensions_add_owner(struct nc_extension_builder *builder, struct nc_owner owner)
{
	uint8_t *value = append(builder, TYPE_OWNER, OWNER_BYTES);

	if (value) {
		put_32(value, owner.user);
		put_32(value + 4, owner.group);
	}
	return value;
}

bool nc_extensions_add_xattr(struct nc_extension_builder *builder, const struct nc_xattr *xattr)
{
	size_t name_bytes = strlen(xattr->name) + 1;
	uint8_t *value = append(builder, TYPE_XATTR, name_bytes + xattr->bytes);

	if (value)
		memcpy(mempcpy(value, xattr->name, name_bytes), xattr->value, xattr->bytes);
	return value;
}

bool nc_extensions_add_rule(struct nc_extension_builder *builder, bool include, const char *pattern)
{
	size_t bytes = strlen(pattern) + 1;
	uint8_t *value = append(builder, TYPE_RULE, 1 + bytes);

	if (value) {
		*value = include ? '+' : '-';
		memcpy(value + 1, pattern, bytes);
	}
	return value;
}
