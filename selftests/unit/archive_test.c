#include "unit/mirror.h"

#include <errno.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static void start(void)
{
	mirror_start();
	mirror.sender.archive = mirror.receiver.archive = true;
}

static void make_every_kind(void)
{
	mirror_shell(
		"cd t; mkdir d sticky; echo text >d/f; echo run >suid; echo ping >cap; : >empty;"
		"ln d/f hard; ln empty d/empty; ln -s /etc/passwd link; ln -P link d/link;"
		"mkfifo fifo; ln fifo d/fifo; mknod null c 1 3; ln null d/null;"
		"mknod disk b 4095 1048575; chown 12:34 d d/f suid cap fifo null;"
		"chown -h 56:4000000000 link; chmod 6755 suid; chmod 3777 sticky;"
		"setcap cap_net_raw+ep cap; setfattr -n user.a -v 1 d/f d;"
		"setfattr -n user.empty d/f; setfattr -h -n trusted.t -v 2 link null;"
		"setfacl -m u:77:rw d/f fifo; setfacl -dm g:88:rx d");
	REQUIRE(mknod("t/socket", S_IFSOCK | 0660, 0) == 0);
}

static uint64_t fetched_bytes(void)
{
	return mirror.progress.bytes - mirror.progress.reused_bytes;
}

TEST(every_kind_and_attribute_arrives_and_links_travel_once)
{
	start();
	make_every_kind();
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	CU_ASSERT(fetched_bytes() == strlen("text\nrun\nping\n"));
	CU_ASSERT(scratch_stat("out/t/disk").st_rdev == makedev(4095, 1048575));
	CU_ASSERT(!mirror_warned("") && scratch_count("out") == 1);
}

TEST(a_second_delivery_keeps_the_inodes)
{
	static const char *const paths[] = { "out/t/hard", "out/t/suid", "out/t/cap",
					     "out/t/socket" };
	ino_t inodes[ARRAY_SIZE(paths)];

	start();
	make_every_kind();
	REQUIRE(mirror_run() == 0);
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		inodes[i] = scratch_stat(paths[i]).st_ino;
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t") && !fetched_bytes());
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		CU_ASSERT(scratch_stat(paths[i]).st_ino == inodes[i]);
}

TEST(stale_attributes_go_and_no_content_travels)
{
	start();
	make_every_kind();
	REQUIRE(mirror_run() == 0);
	mirror_shell(
		"cd t; setcap -r cap; setfacl -b d/f fifo; setfacl -k d; setfattr -x user.a d;"
		"chown 1:2 suid null; chmod 4711 suid; setfattr -n user.a -v 3 d/f; cd ../out/t;"
		"setfattr -n user.own -v 1 . cap; setfattr -n trusted.own -v 1 socket");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t") && !fetched_bytes());
}

TEST(a_default_acl_of_the_folder_does_not_leak_in)
{
	start();
	make_every_kind();
	mirror_shell("mkdir out; setfacl -dm u:99:rwx out; chgrp 99 out; chmod g+s out");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
}

TEST(hard_links_are_joined_and_parted_and_one_from_outside_is_not_changed)
{
	start();
	mirror_shell("cd t; echo 1 >a; ln a b; echo 2 >c; cp -a c d; echo 3 >e");
	REQUIRE(mirror_run() == 0);
	mirror_shell("ln out/t/e snapshot; cd t; rm b; cp -a a b; ln -f c d; setfattr -n user.a e");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t") && !fetched_bytes());
	CU_ASSERT(mirror_holds("test -z \"$(getfattr snapshot)\""));
}

TEST(a_receiver_without_the_flag_applies_nothing_privileged_and_says_so)
{
	start();
	make_every_kind();
	mirror.receiver.archive = false;
	CU_ASSERT(mirror_run() == 0);
	CU_ASSERT(mirror_warned(
		"owners (7), setuid and setgid bits (1), capabilities and other privileged attributes (3), devices (3)"));
	CU_ASSERT(scratch_mode("out/t/suid") == (S_IFREG | 0755));
	CU_ASSERT(scratch_stat("out/t/hard").st_nlink == 2 && S_ISFIFO(scratch_mode("out/t/fifo")));
	CU_ASSERT(mirror_holds(
		"cd out; test -z \"$(find . -type b -o -type c -o ! -uid 0)\";"
		"test -z \"$(getcap t/cap)$(getfattr -Rhm trusted .)\";"
		"getfacl -n t/hard | grep -q user:77:rw; getfattr t/d | grep -q user.a"));
}

TEST(setuid_needs_the_flag_at_the_sender_too)
{
	start();
	mirror_shell("echo run >t/suid; chown 12 t/suid; chmod 4755 t/suid");
	mirror.sender.archive = false;
	CU_ASSERT(mirror_run() == 0 && mirror_warned("sent without --archive"));
	CU_ASSERT(scratch_mode("out/t/suid") == (S_IFREG | 0755));
	CU_ASSERT(mirror.publication.cutter.manifest->encoded[0] == 1);
}

static void fail_at_the_owner(void)
{
	MIRROR_FAILS(EPERM, "cannot set the owner of out/t/f");
	CU_ASSERT(scratch_count("out/t") == 0);
}

static void fail_at_the_capability(void)
{
	MIRROR_FAILS(EPERM, "cannot set the attribute security.capability of out/t/f");
}

static void fail_at_the_device(void)
{
	MIRROR_FAILS(EPERM, "cannot make the device out/t/null");
}

TEST(a_receiver_that_cannot_apply_something_fails)
{
	start();
	mirror_shell("echo 1 >t/f");
	scratch_as_nobody(fail_at_the_owner);
	mirror_shell("chown -R 65534:65534 t; setcap cap_net_raw+ep t/f");
	scratch_as_nobody(fail_at_the_capability);
	mirror_shell("rm t/f; mknod t/null c 1 3; chown 65534:65534 t/null");
	scratch_as_nobody(fail_at_the_device);
}

static void change_read_only_files(void)
{
	mirror_shell(
		"echo 1 >t/f; setfattr -n user.a -v 1 t/f; setfacl -m u:7:r t/f; chmod 444 t/f");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	mirror_shell(
		"chmod 644 t/f; setfattr -x user.a t/f; setfattr -n user.b t/f; chmod 444 t/f");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
}

TEST(a_user_can_archive_files_of_their_own)
{
	start();
	REQUIRE(chown("t", 65534, 65534) == 0);
	scratch_as_nobody(change_read_only_files);
}

TEST(a_file_system_without_attributes_fails_only_a_receiver_that_asked)
{
	start();
	mirror_own_mounts();
	mirror_shell("echo 1 >t/f; setfattr -n user.a t/f; mkdir out; mount -t ramfs none out");
	MIRROR_FAILS(EPERM, "user.a of out/t/f: Operation not supported");
	mirror.receiver.archive = false;
	CU_ASSERT(mirror_run() == 0 && mirror_warned("user.a") && scratch_holds("out/t/f", "1\n"));
}

/* The numbers are for local use, so they lead to no driver. */
TEST(a_file_never_goes_into_a_device_or_over_a_link_to_one)
{
	start();
	mirror_shell("echo 1 >t/f; mknod disk b 60 0; mknod port c 60 0; mkdir -p out/t;"
		     "ln -s ../../disk out/t/f");
	MIRROR_FAILS(EEXIST, "out/t/f is a link to a device, which only -o itself may name");
	mirror.receiver.delete_others = true;
	MIRROR_FAILS(EEXIST, "is a link to a device");
	mirror.receiver.delete_others = false;
	mirror_shell("ln -sf ../../port out/t/f");
	MIRROR_FAILS(EEXIST, "is a link to a device");
	mirror_shell("mv disk out/t/f");
	MIRROR_FAILS(EEXIST, "out/t/f is a device");
	mirror.receiver.delete_others = true;
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
}
