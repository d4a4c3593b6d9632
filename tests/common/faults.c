/*
 * Preloaded into refshift to make something go wrong at a chosen step.
 *
 * Each call that writes to the file system is a step. At step FAULT_AT, FAULT happens:
 *   error   this call fails
 *   full    this call and all later ones that need space fail
 *   broken  this call and all later ones fail
 *   signal  the process gets SIGINT
 *   kill    the process gets SIGKILL
 *   edit    a line is appended to the file FAULT_FILE, as by an editor
 * With FAULT_ONLY_RENAMES set, no other call is a step.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int steps;

/* The programs that refshift runs are spared. */
__attribute__((constructor)) static void spare_children(void)
{
	unsetenv("LD_PRELOAD");
}

static int is(const char *fault)
{
	return !strcmp(getenv("FAULT"), fault);
}

static int fails_now(int needs_space)
{
	int step = __atomic_add_fetch(&steps, 1, __ATOMIC_SEQ_CST);
	int chosen = atoi(getenv("FAULT_AT"));

	if (step == chosen) {
		fputs("fault injected\n", stderr);
		if (is("signal") || is("kill"))
			raise(is("kill") ? SIGKILL : SIGINT);
		if (is("edit")) {
			FILE *file = fopen(getenv("FAULT_FILE"), "a");

			fputs("/* edited */\n", file);
			fclose(file);
		}
	}
	errno = is("full") ? ENOSPC : EIO;
	if (is("error"))
		return step == chosen;
	return step >= chosen && (is("broken") || (is("full") && needs_space));
}

static int fails(int needs_space)
{
	return !getenv("FAULT_ONLY_RENAMES") && fails_now(needs_space);
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* A write lands half at a time, so that a fault can leave a file cut short. */
ssize_t write(int fd, const void *data, size_t size)
{
	struct stat file;

	if (fd <= STDERR_FILENO || fstat(fd, &file) || !S_ISREG(file.st_mode))
		return REAL(write)(fd, data, size);
	return fails(1) ? -1 : REAL(write)(fd, data, size > 200 ? size / 2 : size);
}

/* No test cuts the power, so none need wait for the disk. */
int fsync(int fd)
{
	(void)fd;
	return fails(1) ? -1 : 0;
}

int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
	return fails(1) ? -1 : REAL(linkat)(from_folder, from, to_folder, to, flags);
}

int rename(const char *from, const char *to)
{
	return fails_now(0) ? -1 : REAL(rename)(from, to);
}

int unlink(const char *path)
{
	return fails(0) ? -1 : REAL(unlink)(path);
}
