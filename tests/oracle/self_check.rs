//! The oracle's own parts work: the mock detects each fault, and the generator plants what it says.

use crate::machine::{self, Behaviour};
use crate::program::{Program, Role};
use crate::samples::{SAMPLES, expect_none, print_tally};

/// Runs each body as the only entry point of a program. `r` and `a` are counts of 1 in a fresh block.
fn run(bodies: &[&str]) -> Vec<Behaviour> {
    let program = |(index, body)| Program {
        tag: format!("t{index}"),
        text: format!(
            "int entry{index}(int arg) {{
                static spinlock_t lock;
                struct completion done = {{ 0 }};
                refcount_t *r = kmalloc(16, __GFP_NOFAIL);
                atomic_t *a = &r->refs;
                refcount_set(r, 1);
                {body}
                return 0;
            }}"
        ),
        entries: vec![(Role::Submit, format!("entry{index}"))],
        ..Program::default()
    };
    let programs: Vec<Program> = bodies.iter().enumerate().map(program).collect();
    machine::run(&Vec::from_iter(&programs))
}

#[test]
fn the_mock_detects_each_fault() {
    #[rustfmt::skip]
    let cases = [
        ("kfree(r);", "nothing"),
        ("refcount_inc(r); refcount_dec(r); if (refcount_dec_and_test(r)) kfree(r);", "nothing"),
        ("atomic_dec(a); atomic_dec(a); atomic_inc(a); kfree(r);", "nothing"),
        ("refcount_set(r, 0); if (!refcount_inc_not_zero(r)) kfree(r);", "nothing"),
        ("refcount_set(r, 0); refcount_inc(r);", "warns"),
        ("refcount_set(r, -1); refcount_inc(r);", "warns"),
        ("refcount_dec(r);", "warns"),
        ("refcount_sub_and_test(2, r);", "warns"),
        ("refcount_set(r, 0); refcount_sub_and_test(0, r);", "warns"),
        ("struct kref k = KREF_INIT(0); kref_get(&k);", "warns"),
        ("\n#ifdef CONFIG_T10_FAST\nrefcount_dec(r);\n#endif\nkfree(r);", "warns"),
        ("kfree(r); atomic_inc(a);", "use-after-free"),
        ("kfree(r); a[1].counter = 0;", "use-after-free"),
        ("atomic_inc(&a[1]);", "unset-count"),
        ("kfree(r); kfree(r);", "bad-free"),
        ("kfree(&done);", "bad-free"),
        ("if (arg != 6) kfree(r);", "leaks"),
        ("spin_lock(&lock); kfree(r);", "bad-lock"),
        ("wait_for_completion(&done);", "hangs"),
        ("refcount_dec_and_test(r); wake_up_var(r); kfree(r);", "misses-wakeup"),
        ("refcount_dec_and_test(r); smp_mb(); wake_up_var(r); kfree(r);", "nothing"),
        ("a = NULL; atomic_inc(a);", "crashes"),
        ("kfree_rcu(r, rcu);", "frees-differently"),
        ("kfree(r); return 1;", "returns-differently"),
        ("kfree(r); pr_info(\"%d\", arg);", "returns-differently"),
        ("atomic_inc(r);", "does not compile"),
    ];
    let behaviours = run(&cases.map(|(body, _)| body));
    for ((body, expected), behaviour) in cases.iter().zip(&behaviours) {
        let found = behaviour.change_from(&behaviours[0]).unwrap_or("nothing");
        assert!(found.starts_with(expected), "{body}: {found}");
    }
}

#[test]
fn programs_are_correct_as_they_stand() {
    let failures = SAMPLES
        .iter()
        .filter_map(|sample| Some((&sample.original, sample.behaviour.failure()?.to_owned())));
    expect_none("programs are wrong with atomic_t", failures.collect());
}

/// If the driver missed a path, an unsafe program would pass for sound.
#[test]
fn running_shows_exactly_the_planted_faults() {
    let harms = SAMPLES
        .iter()
        .map(|sample| sample.harm().unwrap_or("sound").to_owned());
    print_tally("Textual conversions", harms);
    let failures = SAMPLES.iter().filter_map(|sample| {
        let (planted, found) = (&sample.original.fault, sample.harm());
        let is_fault = matches!(found, Some("warns" | "misses-wakeup"));
        (planted.is_some() != is_fault || found.is_some() != is_fault).then(|| {
            (
                &sample.textual,
                format!("planted {planted:?}, found {found:?}"),
            )
        })
    });
    expect_none("programs do not run as planned", failures.collect());
}

#[test]
fn kref_programs_run_as_the_refcount_ones_do() {
    // Compiling is most of a long run's time, and only the spelling is checked here.
    let first = &SAMPLES[..SAMPLES.len().min(500)];
    let pairs = first
        .iter()
        .filter_map(|sample| Some((sample, sample.kref.as_ref()?)));
    let (samples, programs): (Vec<_>, Vec<_>) = pairs.unzip();
    assert!(programs.len() * 4 >= first.len(), "few programs fit kref");
    let behaviours = machine::run(&programs);
    let mut failures = Vec::new();
    for ((sample, program), behaviour) in samples.iter().zip(programs).zip(behaviours) {
        if behaviour != sample.textual_behaviour {
            failures.push((program, format!("{behaviour:?}")));
        }
    }
    expect_none("programs run differently with kref", failures);
}
