/* A replica store's folder, as a daemon finds it when it starts. */
#include "fuzz/fuzz.h"

#include <stdio.h>

#include "content/replicas.h"

enum {
	FORMAT,
	RECORD,
	BLOCKS /* pairs of a file's name and its content */
};

struct reading {
	struct nc_disk disk;
	struct nc_replicas replicas;
	struct nc_publication first;
	size_t records, refs;
};

static struct nc_error error;

static void make_record(const char *name, const struct fuzz_piece *piece)
{
	struct nc_block_id id;
	char path[128];

	MUST(nc_block_name(&id, name, strlen(name)));
	snprintf(path, sizeof(path), "store/names/%s", nc_block_format(&id).text);
	fuzz_file(path, piece);
}

/* The record goes in twice: as it is, and with the hash that makes it believed. */
static void make_store(const struct fuzz_input *input)
{
	const struct fuzz_piece *record = &input->pieces[RECORD];

	fuzz_file("store/format", &input->pieces[FORMAT]);
	make_record("as it is", record);
	if (record->bytes >= NC_HASH_BYTES)
		nc_block_name((void *)record->data, record->data + NC_HASH_BYTES,
			      record->bytes - NC_HASH_BYTES);
	make_record("mended", record);
	for (size_t i = BLOCKS; i < input->count; i += 2) {
		const char *name = fuzz_text(&input->pieces[i]);
		char path[128];

		if (strlen(name) < 3 || strpbrk(name, "./"))
			continue;
		snprintf(path, sizeof(path), "store/blocks/%.2s/%.90s", name, name);
		fuzz_file(path, &input->pieces[i + 1]);
	}
}

/* Whatever a file holds, no more than the size in its name comes of it. */
static void check_plain_bytes(const struct nc_disk *disk, const struct nc_block_file *file)
{
	uint32_t bytes = be32toh(file->ref.bytes);
	uint8_t *plain = malloc(bytes);
	int err = nc_block_file_read_plain(disk, &file->ref, 0, plain, bytes);

	MUST(!err || file->encoding != NC_ENCODING_PLAIN);
	MUST(nc_block_file_read_plain(disk, &file->ref, 1, plain, bytes));
	free(plain);
}

static void check_blocks(struct reading *reading)
{
	static uint8_t data[NC_STORED_BYTES];
	struct nc_block_file *files;
	size_t count;

	MUST(!nc_block_files_list(&reading->disk, &files, &count, &error));
	for (const struct nc_block_file *file = files; file < files + count; file++) {
		struct nc_record record = { data, file->stored_bytes, file->encoding };
		uint32_t bytes = be32toh(file->ref.bytes);

		MUST(bytes && bytes <= NC_BLOCK_BYTES && record.bytes <= sizeof(data));
		MUST(nc_record_fits(record.encoding, record.bytes, bytes));
		MUST(!nc_block_file_read(&reading->disk, file, data));
		nc_record_verify(&record, &file->ref);
		check_plain_bytes(&reading->disk, file);
		if (!nc_replicas_find(&reading->replicas, &file->ref.id))
			MUST(nc_replicas_add(&reading->replicas, file));
	}
	for (size_t i = 0; i < count; i++)
		nc_block_file_delete(&reading->disk, &files[i]);
	free(files);
	MUST(!nc_block_files_list(&reading->disk, &files, &count, &error) && !count);
	free(files);
}

/* All records are of one piece, and each is written back under its own name. */
static int take_record(void *owner, const struct nc_disk_record *record)
{
	struct reading *reading = owner;

	MUST(memchr(record->publication.name, '\0', NC_GROUP_BYTES));
	if (!reading->records++) {
		reading->first = record->publication;
		reading->refs = record->count;
		MUST(!nc_disk_write_record(&reading->disk, record));
	}
	MUST(!memcmp(&reading->first, &record->publication, NC_PUBLICATION_BYTES));
	MUST(!memcmp(&reading->first.root_v2, &record->publication.root_v2,
		     sizeof(reading->first.root_v2)));
	MUST(reading->refs == record->count);
	return 0;
}

static void check_damaged(void *owner UNUSED, UNUSED const char *path, const char *file)
{
	struct nc_block_id id;

	MUST(nc_block_parse(&id, file) && !strcmp(nc_block_format(&id).text, file));
}

static bool accepts_store(const struct fuzz_input *input)
{
	struct reading reading = {};

	make_store(input);
	nc_replicas_init(&reading.replicas, 0, NC_BLOCK_BYTES, 0);
	if (!nc_disk_open(&reading.disk, fuzz_path("store"), &error)) {
		check_blocks(&reading);
		for (int pass = 0; pass < 2; pass++)
			MUST(!nc_disk_list_records(&reading.disk, take_record, check_damaged,
						   &reading, &error));
	}
	nc_disk_close(&reading.disk);
	nc_replicas_free(&reading.replicas);
	return reading.records;
}

static void seed_encoded(uint8_t encoding, const char *ending)
{
	uint8_t data[1000] = "a block";
	struct nc_record record = { data, sizeof(data), NC_ENCODING_PLAIN };
	size_t plain_bytes = sizeof(data);
	struct nc_block_id id;
	char name[128];

	MUST(nc_block_name(&id, data, sizeof(data)));
	if (encoding == NC_ENCODING_ZSTD)
		nc_record_compress(&record, 1);
	else
		plain_bytes -= NC_SECRET_ADDED_BYTES;
	snprintf(name, sizeof(name), "%s.%zu.%s", nc_block_format(&id).text, plain_bytes, ending);
	seed_add_text(name);
	seed_add(data, record.bytes);
}

static void seed_version(unsigned int version)
{
	static const char block[] = "a block";
	struct nc_publication publication = { .name = "n", .reserved = { version == 2 } };
	struct nc_block_id segment = nc_block_of_segment(1, 2);
	struct nc_block_ref ref = { .bytes = htobe32(sizeof(block)) };
	uint8_t record[512] = {}, *end;

	MUST(nc_block_name(&ref.id, block, sizeof(block)));
	publication.root_v2 = ref;
	end = mempcpy(record + NC_HASH_BYTES, &publication, NC_PUBLICATION_BYTES);
	if (version == 2)
		end = nc_extensions_write(end, &publication);
	end = mempcpy(end, &ref, sizeof(ref));
	seed_add_text(version == 2 ? "nearcast store 2\n" : "nearcast store 1\n");
	seed_add(record, end - record);
	seed_add_text(nc_block_format(&ref.id).text);
	seed_add(block, sizeof(block));
	seed_add_text(nc_block_format(&segment).text);
	seed_add(block, sizeof(block));
	if (version == 2) {
		seed_encoded(NC_ENCODING_ZSTD, "zst");
		seed_encoded(NC_ENCODING_SECRET, "secret");
	}
	seed_end();
}

static void seed_store(void)
{
	seed_version(1);
	seed_version(2);
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_store, seed_store },
	{},
};
