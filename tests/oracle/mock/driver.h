/* What the driver knows of a program, and what it shares with the mock kernel. */

/* How many calls the driver makes into each program. */
#define STEPS 2000

/* Each role's signature and contract are in `Role`, in program.rs. */
enum role { Init, Create, Find, Get, GetTwo, TryGet, Put, PutTwo, Use, Replace, Destroy, Submit, Sweep };

struct entry {
	enum role role;
	void *function;
};

/* Each program's entry points end with a null function, and the programs with a null pointer. */
extern const struct entry *const programs[];

/* Digests of the run so far: what was freed and when, and what was returned or logged. */
extern unsigned long mock_frees, mock_results;

void mock_boot(void);
unsigned int mock_random(unsigned int bound);
void mock_record(unsigned long *digest, unsigned long value);
bool mock_run_deferred(void);
bool mock_all_freed(void);
void mock_check_poison(void);

_Noreturn void driver_stop(const char *outcome);
bool driver_put_awaited(void);
