/* The part of the kernel's API that generated programs and their patches use. */
#include <stdbool.h>
#include <stddef.h>

#define EAGAIN 11
#define ENOMEM 12
#define EBUSY 16
#define EINVAL 22
#define HZ 100

#define likely(x) (!!(x))
#define unlikely(x) (!!(x))
#define WARN_ON(x) (!!(x))
#define container_of(p, type, member) ((type *)((char *)(p) - offsetof(type, member)))
#define swap(a, b) do { typeof(a) was_ = (a); (a) = (b); (b) = was_; } while (0)
#define xchg(p, v) ({ typeof(*(p)) was_ = *(p); *(p) = (v); was_; })

/* The only ordering that is modelled: wake_up_var() needs a full barrier after a refcount_t put. */
void smp_mb(void);
#define smp_mb__before_atomic smp_mb
#define smp_mb__after_atomic smp_mb
#define smp_rmb() ((void)0)
#define smp_acquire__after_ctrl_dep() ((void)0)

void printk(const char *format, ...);
#define pr_info printk
#define pr_warn printk
#define pr_err printk

/* Memory */

#define GFP_KERNEL 0
#define GFP_ATOMIC 0
#define __GFP_ZERO 1
#define __GFP_NOFAIL 2

struct kmem_cache;

void *memset(void *to, int byte, size_t size);
void *memcpy(void *to, const void *from, size_t size);
void *kmalloc(size_t size, int flags);
void *krealloc(void *old, size_t size, int flags);
void *kmemdup(const void *from, size_t size, int flags);
void kfree(const void *memory);
#define kzalloc(size, flags) kmalloc(size, (flags) | __GFP_ZERO)
#define kmalloc_array(n, size, flags) kmalloc((n) * (size), flags)
#define kcalloc(n, size, flags) kzalloc((n) * (size), flags)
#define kzalloc_obj(object, ...) kzalloc(sizeof(object), GFP_KERNEL)
#define kvmalloc kmalloc
#define kvzalloc kzalloc
#define kvfree kfree

/* A cache is nothing but the size of its objects. */
#define kmem_cache_create(name, size, align, flags, ctor) ((struct kmem_cache *)(size))
#define KMEM_CACHE(type, flags) ((struct kmem_cache *)sizeof(struct type))
#define kmem_cache_alloc(cache, flags) kmalloc((size_t)(cache), flags)
#define kmem_cache_zalloc(cache, flags) kzalloc((size_t)(cache), flags)
#define kmem_cache_free(cache, memory) kfree(memory)

/* Lists */

struct list_head {
	struct list_head *next, *prev;
};

void INIT_LIST_HEAD(struct list_head *head);
void list_add(struct list_head *node, struct list_head *head);
void list_del_init(struct list_head *node);
#define list_del list_del_init
#define LIST_HEAD(name) struct list_head name = { &name, &name }
#define list_first_entry_or_null(head, type, member) \
	((head)->next == (head) ? NULL : container_of((head)->next, type, member))
#define list_for_each_entry(at, head, member)                          \
	for (at = container_of((head)->next, typeof(*at), member);     \
	     &at->member != (head);                                    \
	     at = container_of(at->member.next, typeof(*at), member))

/* Locks */

typedef struct {
	bool held;
} spinlock_t;

void spin_lock(spinlock_t *lock);
void spin_unlock(spinlock_t *lock);
#define DEFINE_SPINLOCK(name) spinlock_t name
#define DEFINE_MUTEX DEFINE_SPINLOCK
#define mutex_lock spin_lock
#define mutex_unlock spin_unlock

/* Deferred work */

struct work_struct {
	void (*func)(struct work_struct *work);
	bool pending;
};

struct rcu_head {
	void (*func)(struct rcu_head *head);
};

bool schedule_work(struct work_struct *work);
void flush_scheduled_work(void);
void call_rcu(struct rcu_head *head, void (*func)(struct rcu_head *head));
void mock_free_later(void *memory);
#define INIT_WORK(work, function) (*(work) = (struct work_struct){ function })
#define DECLARE_WORK(name, function) struct work_struct name = { function }
#define kfree_rcu(object, member) mock_free_later(object)

/* Waiting */

struct completion {
	int done;
};

void mock_sleep(void);
void complete(struct completion *completion);
void wait_for_completion(struct completion *completion);
unsigned long wait_for_completion_timeout(struct completion *completion, unsigned long time);
#define init_completion(completion) ((completion)->done = 0)
#define reinit_completion init_completion
#define DECLARE_WAIT_QUEUE_HEAD(name) int name
#define wake_up(queue) ((void)(queue))
#define wait_event(queue, condition) do { while (!(condition)) mock_sleep(); } while (0)
void wake_up_var(void *key);
#define wait_var_event wait_event
#define msleep(time) mock_sleep()

/* Counts */

typedef struct {
	int counter;
} atomic_t;

#define ATOMIC_INIT(n) { n }
void atomic_set(atomic_t *count, int value);
int atomic_read(const atomic_t *count);
int atomic_add_return(int amount, atomic_t *count);
bool atomic_add_unless(atomic_t *count, int amount, int unless);
bool atomic_dec_and_lock(atomic_t *count, spinlock_t *lock);
#define atomic_add(n, count) ((void)atomic_add_return(n, count))
#define atomic_inc(count) atomic_add(1, count)
#define atomic_dec(count) atomic_add(-1, count)
#define atomic_inc_return(count) atomic_add_return(1, count)
#define atomic_sub_return(n, count) atomic_add_return(-(n), count)
#define atomic_dec_return(count) atomic_add_return(-1, count)
#define atomic_fetch_dec(count) (atomic_dec_return(count) + 1)
#define atomic_sub_and_test(n, count) (atomic_sub_return(n, count) == 0)
#define atomic_dec_and_test(count) atomic_sub_and_test(1, count)
#define atomic_inc_not_zero(count) atomic_add_unless(count, 1, 0)
#define atomic_dec_and_mutex_lock atomic_dec_and_lock

typedef struct {
	atomic_t refs;
} refcount_t;

#define REFCOUNT_INIT(n) { { n } }
void refcount_set(refcount_t *count, int value);
unsigned int refcount_read(const refcount_t *count);
void refcount_add(int amount, refcount_t *count);
bool refcount_add_not_zero(int amount, refcount_t *count);
bool refcount_sub_and_test(int amount, refcount_t *count);
void refcount_dec(refcount_t *count);
bool refcount_dec_not_one(refcount_t *count);
bool refcount_dec_and_lock(refcount_t *count, spinlock_t *lock);
#define refcount_inc(count) refcount_add(1, count)
#define refcount_inc_not_zero(count) refcount_add_not_zero(1, count)
#define refcount_dec_and_test(count) refcount_sub_and_test(1, count)
#define refcount_dec_and_mutex_lock refcount_dec_and_lock
#define refcount_set_release refcount_set
#define refcount_inc_not_zero_acquire refcount_inc_not_zero
#define refcount_add_not_zero_acquire refcount_add_not_zero

struct kref {
	refcount_t refcount;
};

#define KREF_INIT(n) { REFCOUNT_INIT(n) }
int kref_put(struct kref *kref, void (*release)(struct kref *kref));
int kref_put_lock(struct kref *kref, void (*release)(struct kref *kref), spinlock_t *lock);
#define kref_init(kref) refcount_set(&(kref)->refcount, 1)
#define kref_read(kref) refcount_read(&(kref)->refcount)
#define kref_get(kref) refcount_inc(&(kref)->refcount)
#define kref_get_unless_zero(kref) refcount_inc_not_zero(&(kref)->refcount)
#define kref_put_mutex kref_put_lock
