#include "format/image.h"

#define LEAST_IMAGE_BYTES (4U << 20)
#define HEAD_BYTES	  (65U << 10) /* holds every signature */
#define PARTITION_TABLE	  446
#define PARTITION_BYTES	  16
#define EXT_SUPERBLOCK	  1024

struct signature {
	uint32_t offset;
	const char *bytes;
};

/* Of formats that are made of pages, so that what stays the same moves only by whole ones. */
static const struct signature signatures[] = {
	{ 512, "EFI PART" },   { 4096, "EFI PART" }, { 0, "XFSB" },
	{ 65600, "_BHRfS_M" }, { 3, "NTFS    " },    { 3, "EXFAT   " },
	{ 82, "FAT32   " },    { 54, "FAT16   " },   { 512, "LABELONE" },
	{ 0, "LUKS\xba\xbe" }, { 0, "QFI\xfb" },     { 1024, "\x10\x20\xf5\xf2" /* F2FS */ },
};

/* Its files move by half pages, and it often begins with a partition table too. */
static const struct signature iso_9660 = { 32769, "CD001" };

static bool has(const uint8_t *head, struct signature signature)
{
	return !memcmp(head + signature.offset, signature.bytes, strlen(signature.bytes));
}

/* Two bytes alone would turn up by chance, so each partition's boot flag must make sense too. */
static bool has_mbr(const uint8_t *head)
{
	for (size_t i = 0; i < 4; i++) {
		if (head[PARTITION_TABLE + i * PARTITION_BYTES] & 0x7f)
			return false;
	}
	return has(head, (struct signature){ 510, "\x55\xaa" });
}

/* Likewise: the logarithm of the block size is a small number, in four bytes. */
static bool has_ext(const uint8_t *head)
{
	return has(head, (struct signature){ EXT_SUPERBLOCK + 56, "\x53\xef" }) &&
	       nc_is_zeros(head + EXT_SUPERBLOCK + 25, 3);
}

int nc_image_detect(struct nc_cut_file *file)
{
	uint8_t head[HEAD_BYTES];
	int err;

	file->image = false;
	if (file->size < LEAST_IMAGE_BYTES)
		return 0;
	err = file->read(file->owner, 0, head, sizeof(head));
	if (err || has(head, iso_9660))
		return err;
	file->image = has_mbr(head) || has_ext(head);
	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++)
		file->image |= has(head, signatures[i]);
	return 0;
}
