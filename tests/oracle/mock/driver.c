/*
 * The rest of the kernel: it calls each program's entry points in a long random order that keeps
 * their contracts, and prints a line for each program: the outcome and the two digests.
 */
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

#include "kernel.h"
#include "driver.h"

/* Few references at a time, so that objects often die. */
#define MAX_HELD 8
#define KEYS 4

static struct reference {
	void *object;
	/* Only Destroy may take this one. */
	bool owner;
} held[MAX_HELD + 2];
static int held_count;

static const struct entry *entries;
static void *awaited;
static sigjmp_buf stopped;
static const char *outcome;

void driver_stop(const char *why)
{
	outcome = why;
	siglongjmp(stopped, 1);
}

static void on_signal(int signal)
{
	driver_stop(signal == SIGVTALRM ? "hangs" : "crashes");
}

static const struct entry *entry_for(enum role role)
{
	for (const struct entry *entry = entries; entry->function; entry++)
		if (entry->role == role)
			return entry;
	return NULL;
}

static void hold(void *object, bool owner)
{
	mock_record(&mock_results, !object);
	if (object)
		held[held_count++] = (struct reference){ object, owner };
}

static int references_to(void *object, bool owner)
{
	int count = 0;

	for (int at = 0; at < held_count; at++)
		count += held[at].object == object && held[at].owner == owner;
	return count;
}

static bool give_up(void *object, bool owner)
{
	for (int at = 0; at < held_count; at++) {
		if (held[at].object == object && held[at].owner == owner) {
			held[at] = held[--held_count];
			return true;
		}
	}
	return false;
}

/* Calls the entry point if its contract allows that now. `object` is null or one that is held. */
static void call(const struct entry *entry, void *object, int argument)
{
	void *function = entry->function;
	bool room = held_count < MAX_HELD;

	switch (entry->role) {
	case Init:
		break;
	case Create:
	case Find:
		if (room)
			hold(((void *(*)(int))function)(argument), entry->role == Create && entry_for(Destroy));
		break;
	case Get:
	case GetTwo:
		if (!object || !room)
			break;
		((void (*)(void *))function)(object);
		hold(object, false);
		if (entry->role == GetTwo)
			hold(object, false);
		break;
	case TryGet:
		if (object && room)
			hold(((bool (*)(void *))function)(object) ? object : NULL, false);
		break;
	case PutTwo:
		if (references_to(object, false) < 2)
			break;
		give_up(object, false);
		/* fall through */
	case Put:
		if (give_up(object, false))
			((void (*)(void *))function)(object);
		break;
	case Use:
		if (object)
			mock_record(&mock_results, ((int (*)(void *, int))function)(object, argument));
		break;
	case Replace:
		if (give_up(object, false))
			hold(((void *(*)(void *, int))function)(object, argument), false);
		break;
	case Destroy:
		if (!give_up(object, true))
			break;
		awaited = object;
		hold(((int (*)(void *))function)(object) ? object : NULL, true);
		awaited = NULL;
		break;
	case Submit:
	case Sweep:
		mock_record(&mock_results, ((int (*)(int))function)(argument));
		break;
	}
}

/* While Destroy sleeps, another holder of its object lets go. */
bool driver_put_awaited(void)
{
	if (!references_to(awaited, false))
		return false;
	call(entry_for(Put), awaited, 0);
	return true;
}

static void put_everything(void)
{
	while (held_count)
		call(entry_for(held[0].owner ? Destroy : Put), held[0].object, 0);
}

static void walk(void)
{
	int entry_count = 0;

	while (entries[entry_count].function)
		entry_count++;
	for (int step = 0; step < STEPS; step++) {
		const struct entry *entry = &entries[mock_random(entry_count)];
		void *object = held_count ? held[mock_random(held_count)].object : NULL;

		call(entry, object, (int)mock_random(8) - 1);
		while (mock_random(2) && mock_run_deferred())
			;
		if (!mock_random(16))
			put_everything();
		/* Freeing the same things at another step is a difference too. */
		mock_record(&mock_frees, step);
	}
}

static void unload(void)
{
	put_everything();
	for (int round = 0; round < STEPS && !mock_all_freed(); round++) {
		flush_scheduled_work();
		for (const struct entry *entry = entries; entry->function; entry++)
			if (entry->role == Sweep)
				call(entry, NULL, round % KEYS);
	}
	mock_check_poison();
	driver_stop(mock_all_freed() ? "ok" : "leaks");
}

static void run(const struct entry *program)
{
	const struct itimerval cpu_limit = { .it_value.tv_sec = 1 };

	entries = program;
	held_count = 0;
	awaited = NULL;
	mock_boot();
	if (!sigsetjmp(stopped, 1)) {
		setitimer(ITIMER_VIRTUAL, &cpu_limit, NULL);
		if (entry_for(Init))
			((void (*)(void))entry_for(Init)->function)();
		walk();
		unload();
	}
	printf("%s %lx %lx\n", outcome, mock_frees, mock_results);
}

int main(void)
{
	const struct sigaction action = { .sa_handler = on_signal };
	const int signals[] = { SIGSEGV, SIGBUS, SIGFPE, SIGVTALRM };

	for (size_t at = 0; at < sizeof(signals) / sizeof(*signals); at++)
		sigaction(signals[at], &action, NULL);
	for (int at = 0; programs[at]; at++)
		run(programs[at]);
	return 0;
}
