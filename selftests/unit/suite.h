/*
 * TEST(name) { ... } defines a CUnit test and registers it in a suite named for its file.
 * Every file in a test folder is a program of its own, linked with runner.c.
 */
#ifndef NC_SELFTESTS_SUITE_H
#define NC_SELFTESTS_SUITE_H

#include <CUnit/CUnit.h>

void suite_add(const char *file, const char *name, void (*test)(void));

#define TEST(name)                                                \
	static void name(void);                                   \
	__attribute__((constructor)) static void add_##name(void) \
	{                                                         \
		suite_add(__FILE__, #name, name);                 \
	}                                                         \
	static void name(void)

/* CU_ASSERT_FATAL in a form that static analysis can see does not return. */
#define REQUIRE(condition)                         \
	do {                                       \
		if (!(condition)) {                \
			CU_FAIL_FATAL(#condition); \
			__builtin_unreachable();   \
		}                                  \
	} while (0)

#endif
