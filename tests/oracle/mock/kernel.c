/* A kernel with one CPU, which stops the run at the first thing that a real one would get wrong. */
#include <stdarg.h>
#include <stdio.h>

#include "kernel.h"
#include "driver.h"

#define UNSET_BYTE 0x5a
#define UNSET_COUNT 0x5a5a5a5a
#define FREED_BYTE 0x6b
#define FREED_COUNT 0x6b6b6b6b

/* Memory is never reused within a run, so freed memory keeps its poison. */
static struct block {
	_Alignas(16) unsigned char bytes[1024];
	size_t size;
	bool freed;
} blocks[8192];
static size_t allocated, freed;

static struct deferred {
	void (*function)(void *argument);
	void *argument;
} queue[8192];
static size_t queued, finished;

static bool put_is_unordered;
static unsigned long random_state;
unsigned long mock_frees, mock_results;

void mock_boot(void)
{
	allocated = freed = queued = finished = 0;
	put_is_unordered = false;
	random_state = mock_frees = mock_results = 1;
}

unsigned int mock_random(unsigned int bound)
{
	random_state = random_state * 6364136223846793005UL + 1442695040888963407UL;
	return (random_state >> 33) % bound;
}

void mock_record(unsigned long *digest, unsigned long value)
{
	*digest = (*digest ^ value) * 1099511628211UL + 1;
}

void printk(const char *format, ...)
{
	char line[128];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	for (char *at = line; *at; at++)
		mock_record(&mock_results, *at);
}

/* Memory */

void *kmalloc(size_t size, int flags)
{
	struct block *block = &blocks[allocated];

	if (!(flags & __GFP_NOFAIL) && !mock_random(16))
		return NULL;
	if (size > sizeof(block->bytes) || ++allocated == sizeof(blocks) / sizeof(*blocks))
		driver_stop("out-of-memory");
	block->size = size;
	block->freed = false;
	return memset(block->bytes, flags & __GFP_ZERO ? 0 : UNSET_BYTE, size);
}

void kfree(const void *memory)
{
	struct block *block = (struct block *)memory;
	size_t offset = (size_t)memory - (size_t)blocks;

	if (!memory)
		return;
	if (offset % sizeof(*block) || offset / sizeof(*block) >= allocated || block->freed)
		driver_stop("bad-free");
	block->freed = true;
	freed++;
	memset(block->bytes, FREED_BYTE, block->size);
	mock_record(&mock_frees, offset);
}

void *kmemdup(const void *from, size_t size, int flags)
{
	void *copy = kmalloc(size, flags);

	return copy ? memcpy(copy, from, size) : NULL;
}

void *krealloc(void *old, size_t size, int flags)
{
	struct block *block = old;
	void *moved = kmalloc(size, flags);

	if (moved && old) {
		memcpy(moved, old, block->size < size ? block->size : size);
		kfree(old);
	}
	return moved;
}

bool mock_all_freed(void)
{
	return freed == allocated;
}

void mock_check_poison(void)
{
	for (struct block *block = blocks; block < blocks + allocated; block++)
		for (size_t at = 0; block->freed && at < block->size; at++)
			if (block->bytes[at] != FREED_BYTE)
				driver_stop("use-after-free");
}

/* Lists and locks */

void INIT_LIST_HEAD(struct list_head *head)
{
	head->next = head->prev = head;
}

void list_add(struct list_head *node, struct list_head *head)
{
	*node = (struct list_head){ head->next, head };
	head->next->prev = node;
	head->next = node;
}

void list_del_init(struct list_head *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
	INIT_LIST_HEAD(node);
}

void spin_lock(spinlock_t *lock)
{
	if (xchg(&lock->held, true))
		driver_stop("bad-lock");
}

void spin_unlock(spinlock_t *lock)
{
	if (!xchg(&lock->held, false))
		driver_stop("bad-lock");
}

/* Deferred work and waiting */

static void defer(void (*function)(void *), void *argument)
{
	if (queued == sizeof(queue) / sizeof(*queue))
		driver_stop("hangs");
	queue[queued++] = (struct deferred){ function, argument };
}

bool mock_run_deferred(void)
{
	struct deferred *next = &queue[finished];

	if (finished == queued)
		return false;
	finished++;
	next->function(next->argument);
	return true;
}

static void run_work(void *argument)
{
	struct work_struct *work = argument;

	work->pending = false;
	work->func(work);
}

bool schedule_work(struct work_struct *work)
{
	if (xchg(&work->pending, true))
		return false;
	defer(run_work, work);
	return true;
}

void flush_scheduled_work(void)
{
	while (mock_run_deferred())
		;
}

static void run_rcu(void *argument)
{
	struct rcu_head *head = argument;

	head->func(head);
}

void call_rcu(struct rcu_head *head, void (*func)(struct rcu_head *))
{
	head->func = func;
	defer(run_rcu, head);
}

static void run_free(void *memory)
{
	kfree(memory);
}

void mock_free_later(void *memory)
{
	defer(run_free, memory);
}

static bool run_another_task(void)
{
	return mock_run_deferred() || driver_put_awaited();
}

void mock_sleep(void)
{
	if (!run_another_task())
		driver_stop("hangs");
}

void smp_mb(void)
{
	put_is_unordered = false;
}

void wake_up_var(void *key)
{
	if (put_is_unordered)
		driver_stop("misses-wakeup");
}

void complete(struct completion *completion)
{
	completion->done++;
}

void wait_for_completion(struct completion *completion)
{
	while (!completion->done)
		mock_sleep();
	completion->done--;
}

unsigned long wait_for_completion_timeout(struct completion *completion, unsigned long time)
{
	if (completion->done || mock_random(2)) {
		wait_for_completion(completion);
		return time;
	}
	/* The others may finish between the timeout and the waiter's next step. */
	if (mock_random(2))
		while (run_another_task())
			;
	return 0;
}

/* atomic_t */

void atomic_set(atomic_t *count, int value)
{
	if (count->counter == FREED_COUNT)
		driver_stop("use-after-free");
	count->counter = value;
}

int atomic_read(const atomic_t *count)
{
	if (count->counter == FREED_COUNT)
		driver_stop("use-after-free");
	if (count->counter == UNSET_COUNT)
		driver_stop("unset-count");
	return count->counter;
}

int atomic_add_return(int amount, atomic_t *count)
{
	return count->counter = atomic_read(count) + amount;
}

bool atomic_add_unless(atomic_t *count, int amount, int unless)
{
	if (atomic_read(count) == unless)
		return false;
	count->counter += amount;
	return true;
}

bool atomic_dec_and_lock(atomic_t *count, spinlock_t *lock)
{
	if (!atomic_dec_and_test(count))
		return false;
	spin_lock(lock);
	return true;
}

/* refcount_t and kref. A real kernel saturates the count and goes on; here the warning is the result. */

static void warn_if(bool wrong)
{
	if (wrong)
		driver_stop("warns");
}

void refcount_set(refcount_t *count, int value)
{
	atomic_set(&count->refs, value);
}

unsigned int refcount_read(const refcount_t *count)
{
	return atomic_read(&count->refs);
}

void refcount_add(int amount, refcount_t *count)
{
	warn_if(atomic_read(&count->refs) <= 0);
	warn_if(atomic_add_return(amount, &count->refs) < 0);
}

bool refcount_add_not_zero(int amount, refcount_t *count)
{
	if (!refcount_read(count))
		return false;
	refcount_add(amount, count);
	return true;
}

bool refcount_sub_and_test(int amount, refcount_t *count)
{
	refcount_add(-amount, count);
	put_is_unordered = true;
	return !refcount_read(count);
}

void refcount_dec(refcount_t *count)
{
	warn_if(refcount_dec_and_test(count));
}

bool refcount_dec_not_one(refcount_t *count)
{
	return refcount_read(count) != 1 && !refcount_dec_and_test(count);
}

bool refcount_dec_and_lock(refcount_t *count, spinlock_t *lock)
{
	if (!refcount_dec_and_test(count))
		return false;
	spin_lock(lock);
	return true;
}

int kref_put(struct kref *kref, void (*release)(struct kref *))
{
	if (!refcount_dec_and_test(&kref->refcount))
		return 0;
	release(kref);
	return 1;
}

int kref_put_lock(struct kref *kref, void (*release)(struct kref *), spinlock_t *lock)
{
	if (!refcount_dec_and_lock(&kref->refcount, lock))
		return 0;
	release(kref);
	return 1;
}
