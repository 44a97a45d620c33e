/* Quantities as users write them, and as they are shown. */
#include "unit/suite.h"

#include <string.h>

#include "util/units.h"

#define REFUSED UINT64_MAX

struct reading {
	const char *text;
	uint64_t value;
};

static void check_readings(bool (*parse)(const char *text, uint64_t *value),
			   const struct reading *reading)
{
	static const char *const never[] = { "",    " ",   ".",	  "-1",	 "+1",	  " 1",	 "0x10",
					     "1e3", "nan", "inf", "1,5", "1.2.3", "1 2", NULL };
	uint64_t value;

	for (; reading->text; reading++) {
		bool parsed = parse(reading->text, &value);

		CU_assertImplementation(
			reading->value == REFUSED ? !parsed : parsed && value == reading->value,
			__LINE__, reading->text, __FILE__, "", false);
	}
	for (const char *const *text = never; *text; text++)
		CU_assertImplementation(!parse(*text, &value), __LINE__, *text, __FILE__, "",
					false);
}

#define READS(parse, ...) check_readings(parse, (const struct reading[]){ __VA_ARGS__, {} })

TEST(counts_are_whole_decimals_of_64_bits)
{
	READS(nc_parse_count, { "0", 0 }, { "010", 10 }, { "18446744073709551614", UINT64_MAX - 1 },
	      { "18446744073709551616", REFUSED }, { "1.0", REFUSED }, { "1k", REFUSED });
}

TEST(sizes_tell_binary_units_from_decimal_ones)
{
	READS(nc_parse_size, { "4096", 4096 }, { "12B", 12 }, { "64MiB", 64 << 20 },
	      { "64 mib", 64 << 20 }, { "64\tM", 64 << 20 }, { "64MB", 64000000 }, { "1.5k", 1536 },
	      { ".5GiB", 1 << 29 }, { "5G", 5ULL << 30 }, { "2TB", 2000000000000 },
	      { "4194304TiB", REFUSED }, { "MiB", REFUSED }, { "1MiBs", REFUSED },
	      { "1mbit", REFUSED });
}

TEST(rates_need_a_unit_that_cannot_mean_bytes)
{
	READS(nc_parse_rate, { "500mbit", 500000000 }, { "500 Mbit/s", 500000000 },
	      { "2.5G", 2500000000 }, { "100GBIT", 100000000000 }, { "1.1kbit", 1100 },
	      { "9bit", 9 }, { "0", 0 }, { "500", REFUSED }, { "500mbps", REFUSED },
	      { "500MB", REFUSED });
}

static bool parse_with_unit(const char *text, uint64_t *ns)
{
	return nc_parse_duration(text, 0, ns);
}

static bool parse_seconds(const char *text, uint64_t *ns)
{
	return nc_parse_duration(text, NC_SEC, ns);
}

TEST(a_bare_duration_has_the_callers_unit_or_is_refused)
{
	READS(parse_with_unit, { "250us", 250000 }, { "10 MS", 10000000 }, { "0.29s", 290000000 },
	      { "2min", 120 * NC_SEC }, { "1h", 3600 * NC_SEC }, { "0", 0 }, { "10", REFUSED },
	      { "10m", REFUSED }, { "9999999999s", REFUSED });
	READS(parse_seconds, { "10", 10 * NC_SEC }, { "0.5", NC_SEC / 2 }, { "10ms", 10 * NC_MS });
}

TEST(fractions_lie_between_0_and_1)
{
	double value;

	CU_ASSERT(nc_parse_fraction("25%", &value) && value == 0.25);
	CU_ASSERT(nc_parse_fraction("0.25", &value) && value == 0.25);
	CU_ASSERT(nc_parse_fraction("100 %", &value) && value == 1);
	CU_ASSERT_FALSE(nc_parse_fraction("100.1%", &value));
	CU_ASSERT_FALSE(nc_parse_fraction("5", &value));
	CU_ASSERT(nc_parse_real("5.5", &value) && value == 5.5);
	CU_ASSERT_FALSE(nc_parse_real("5%", &value));
}

TEST(hundreds_of_digits_do_not_overflow_into_a_value)
{
	char text[800] = {};
	double value;

	memset(text, '9', sizeof(text) - 1);
	CU_ASSERT_FALSE(nc_parse_real(text, &value));
	text[400] = '.';
	CU_ASSERT_FALSE(nc_parse_real(text, &value));
}

TEST(quantities_are_shown_in_the_largest_unit_that_fits)
{
	CU_ASSERT_STRING_EQUAL(nc_format_size(0).text, "0 B");
	CU_ASSERT_STRING_EQUAL(nc_format_size(1023).text, "1023 B");
	CU_ASSERT_STRING_EQUAL(nc_format_size(1024).text, "1.0 KiB");
	CU_ASSERT_STRING_EQUAL(nc_format_size(9ULL << 29).text, "4.5 GiB");
	CU_ASSERT_STRING_EQUAL(nc_format_size(UINT64_MAX).text, "16777216.0 TiB");
	CU_ASSERT_STRING_EQUAL(nc_format_rate(999).text, "999 bit/s");
	CU_ASSERT_STRING_EQUAL(nc_format_rate(2.5e9).text, "2.5 Gbit/s");
}
