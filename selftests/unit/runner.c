/* Runs the registered tests and prints "ok NAME" or "not ok NAME" for each. */
#include "unit/suite.h"

#include <stdio.h>
#include <stdlib.h>

void suite_add(const char *file, const char *name, void (*test)(void))
{
	static CU_pSuite suite;

	if (!suite && CU_initialize_registry() == CUE_SUCCESS)
		suite = CU_add_suite(file, NULL, NULL);
	if (!suite || !CU_add_test(suite, name, test)) {
		fprintf(stderr, "cannot register %s: %s\n", name, CU_get_error_msg());
		exit(1);
	}
}

static void print_result(CU_pTest test, CU_pSuite suite, CU_pFailureRecord failure)
{
	printf("%s %s: %s\n", failure ? "not ok" : "ok", suite->pName, test->pName);
	for (; failure; failure = failure->pNext)
		printf("#   %s:%u: %s\n", failure->strFileName, failure->uiLineNumber,
		       failure->strCondition);
	fflush(stdout);
}

int main(void)
{
	CU_set_test_complete_handler(print_result);
	return CU_run_all_tests() != CUE_SUCCESS || CU_get_number_of_failures();
}
