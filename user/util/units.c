#include "util/units.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct unit {
	const char *name;
	double scale;
};

/* Plain decimals only: strtod() would also take signs, hex, "nan" and the locale's comma. */
static const char *read_decimal(const char *text, double *value)
{
	double divisor = 1;
	bool point = false, digits = false;

	for (*value = 0;; text++) {
		if (*text == '.' && !point) {
			point = true;
		} else if (isdigit((unsigned char)*text)) {
			*value = *value * 10 + (*text - '0');
			divisor *= point ? 10 : 1;
			digits = true;
		} else {
			break;
		}
	}
	*value /= divisor;
	return digits ? text + strspn(text, " \t") : NULL;
}

static bool parse_scaled(const char *text, const struct unit *unit, double *value)
{
	text = read_decimal(text, value);
	for (; text && unit->name; unit++) {
		if (!strcasecmp(text, unit->name) && (unit->scale > 0 || *value == 0)) {
			*value *= unit->scale;
			return *value < 0x1p62;
		}
	}
	return false;
}

static bool parse_whole(const char *text, const struct unit *units, uint64_t *result)
{
	double value;

	if (!parse_scaled(text, units, &value))
		return false;
	*result = (uint64_t)(value * 2 + 1) / 2;
	return true;
}

bool nc_parse_count(const char *text, uint64_t *count)
{
	char *end;

	if (!isdigit((unsigned char)*text))
		return false;
	errno = 0;
	*count = strtoull(text, &end, 10);
	return !errno && !*end;
}

bool nc_parse_real(const char *text, double *value)
{
	static const struct unit units[] = { { "", 1 }, {} };

	return parse_scaled(text, units, value);
}

bool nc_parse_fraction(const char *text, double *fraction)
{
	static const struct unit units[] = { { "", 1 }, { "%", 0.01 }, {} };

	return parse_scaled(text, units, fraction) && *fraction <= 1;
}

bool nc_parse_rate(const char *text, uint64_t *bits_per_s)
{
	/* No "mbps": tc reads it as bytes and most people as bits. */
	static const struct unit units[] = {
		{ "bit", 1 },
		{ "kbit", 1e3 },
		{ "mbit", 1e6 },
		{ "gbit", 1e9 },
		{ "bit/s", 1 },
		{ "kbit/s", 1e3 },
		{ "mbit/s", 1e6 },
		{ "gbit/s", 1e9 },
		{ "k", 1e3 },
		{ "m", 1e6 },
		{ "g", 1e9 },
		{ "", 0 },
		{},
	};

	return parse_whole(text, units, bits_per_s);
}

bool nc_parse_size(const char *text, uint64_t *bytes)
{
	static const struct unit units[] = {
		{ "", 1 },	   { "b", 1 },	      { "k", 0x1p10 },
		{ "m", 0x1p20 },   { "g", 0x1p30 },   { "t", 0x1p40 },
		{ "kib", 0x1p10 }, { "mib", 0x1p20 }, { "gib", 0x1p30 },
		{ "tib", 0x1p40 }, { "kb", 1e3 },     { "mb", 1e6 },
		{ "gb", 1e9 },	   { "tb", 1e12 },    {},
	};

	return parse_whole(text, units, bytes);
}

bool nc_parse_duration(const char *text, uint64_t bare_ns, uint64_t *ns)
{
	const struct unit units[] = {
		{ "", bare_ns },
		{ "us", 1e3 },
		{ "ms", 1e6 },
		{ "s", 1e9 },
		{ "min", 60e9 },
		{ "h", 3600e9 },
		{},
	};

	return parse_whole(text, units, ns);
}

static struct nc_quantity format(double value, double step, const char *const names[5])
{
	struct nc_quantity result;
	int power = 0;

	for (; value >= step && power < 4; power++)
		value /= step;
	snprintf(result.text, sizeof(result.text), "%.*f %s", power ? 1 : 0, value, names[power]);
	return result;
}

struct nc_quantity nc_format_real(double value)
{
	struct nc_quantity result;
	int places = 15, end;

	for (uint64_t whole = value; whole && places; whole /= 10)
		places--;
	end = snprintf(result.text, sizeof(result.text), "%#.*f", places, value) - 1;
	while (result.text[end] == '0')
		end--;
	result.text[end + !!isdigit(result.text[end])] = '\0';
	return result;
}

struct nc_quantity nc_format_size(uint64_t bytes)
{
	static const char *const names[] = { "B", "KiB", "MiB", "GiB", "TiB" };

	return format(bytes, 1024, names);
}

struct nc_quantity nc_format_rate(double bits_per_s)
{
	static const char *const names[] = { "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s" };

	return format(bits_per_s, 1000, names);
}

struct nc_quantity nc_format_date(int64_t seconds)
{
	struct nc_quantity result;
	struct tm local;

	if (!localtime_r(&(time_t){ seconds }, &local) ||
	    !strftime(result.text, sizeof(result.text), "%F %R", &local))
		snprintf(result.text, sizeof(result.text), "@%lld", (long long)seconds);
	return result;
}
