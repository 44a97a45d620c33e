/* whole_blocks: copies its input, changing a few bytes so that it is cut into blocks of 2 MiB. */
#include <stdio.h>

#include "unit/whole_blocks.h"

int main(void)
{
	static uint8_t data[NC_BLOCK_BYTES];

	for (size_t bytes; (bytes = fread(data, 1, sizeof(data), stdin));) {
		remove_cuts(data, bytes);
		if (fwrite(data, 1, bytes, stdout) != bytes)
			return 1;
	}
	return ferror(stdin) || fflush(stdout);
}
