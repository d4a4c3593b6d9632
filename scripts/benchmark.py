"""Times refshift on Linux beside ripgrep and Coccinelle, and on inputs at ten times their size.

The cache is warm, and each figure is the median of several runs.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from linux_tree import apt_install, linked_copy, pristine, release_binary, work_folder

COCCINELLE = (
    "spatch --sp-file scripts/coccinelle/api/atomic_as_refcounter.cocci -D report --very-quiet"
    " --include-headers --no-includes --jobs 2 --chunksize 1 --dir ."
)
# A counter that is declared in a header and converts, and a file with no atomic.
ONE_FILE = "fs/smb/server/connection.c"
PLAIN_FILE = "lib/sort.c"

Command = Sequence[str | Path]


@dataclass
class Cost:
    seconds: float
    mebibytes: float


def run_once(command: Command, folder: Path) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    if process.stdout:
        process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    # `check` exits with 1 when it finds something.
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        raise SystemExit(f"failed in {folder}: {command}")
    return Cost(seconds, usage.ru_maxrss / 1024)


def measure(jobs: dict[str, tuple[Command, Path]], runs: int) -> dict[str, Cost]:
    """Takes turns, so that a change in the machine's load falls on all alike. The first round warms up."""
    rounds = [{name: run_once(*job) for name, job in jobs.items()} for _ in range(runs + 1)][1:]
    return {
        name: Cost(statistics.median(costs[name].seconds for costs in rounds), max(costs[name].mebibytes for costs in rounds))
        for name in jobs
    }


def checkout_with_staged(name: str, edits: dict[str, tuple[str, str]], base: Path) -> Path:
    """A linked copy that shares the repository of `base`, with some edits staged."""
    tree = linked_copy(name)
    subprocess.run(["cp", "-al", base / ".git", tree], check=True)
    for path, (old, new) in edits.items():
        text = (tree / path).read_text()
        if old not in text:
            raise SystemExit(f"{path} has no {old!r}")
        (tree / path).unlink()
        (tree / path).write_text(text.replace(old, new, 1))
    subprocess.run(["git", "add", "--force", *edits], cwd=tree, check=True)
    return tree


def committed_linux() -> Path:
    tree = work_folder() / "committed"
    if not (tree / ".git" / "refs" / "heads" / "main").exists():
        tree = linked_copy("committed")
        git = ["git", "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.invalid", "-c", "gc.auto=0", "-c", "core.compression=1"]
        for arguments in (["init", "-q", "-b", "main"], ["add", "--force", "--all"], ["commit", "-q", "-m", "Linux"]):
            subprocess.run([*git, *arguments], cwd=tree, check=True)
    return tree


def on_linux(binary: Path, runs: int, with_coccinelle: bool) -> None:
    tree, base = pristine(), committed_linux()
    get = "atomic_inc(&conn->refcnt);"
    with_atomic = checkout_with_staged("staged-atomic", {ONE_FILE: (get, f"{get} /* for the caller */"), PLAIN_FILE: ("\n\n", "\n\n\n")}, base)
    without = checkout_with_staged("staged-plain", {PLAIN_FILE: ("\n\n", "\n\n\n")}, base)
    for checkout in (with_atomic, without):
        # Linking changed each file's ctime, which `git commit` would settle before it runs a hook.
        subprocess.run(["git", "update-index", "-q", "--refresh"], cwd=checkout, check=True)
    costs = measure(
        {
            "rg -c -t c atomic_": (["rg", "-c", "-t", "c", "atomic_"], tree),
            "refshift diff --review": ([binary, "diff", "--review"], tree),
            "refshift list": ([binary, "list"], tree),
            "refshift list --audit --all": ([binary, "list", "--audit", "--all"], tree),
            "refshift check FILE": ([binary, "check", ONE_FILE], tree),
            "refshift check --staged": ([binary, "check", "--staged"], with_atomic),
            "refshift check --staged, no atomic": ([binary, "check", "--staged"], without),
        },
        runs,
    )
    if with_coccinelle:
        costs["Coccinelle, one run"] = run_once(COCCINELLE.split(), tree)
    unit = costs["rg -c -t c atomic_"].seconds
    print("| Command | Seconds | Times ripgrep | Peak MiB |\n|---|--:|--:|--:|")
    for name, cost in costs.items():
        print(f"| {name} | {cost.seconds:.2f} | {cost.seconds / unit:.2f} | {cost.mebibytes:.0f} |")


def counter(name: str) -> str:
    return f"""
struct {name} {{
\tatomic_t refs;
}};

struct {name} *{name}_new(void)
{{
\tstruct {name} *o = kzalloc(sizeof(*o), GFP_KERNEL);

\tif (o)
\t\tatomic_set(&o->refs, 1);
\treturn o;
}}

void {name}_get(struct {name} *o)
{{
\tatomic_inc(&o->refs);
}}

void {name}_put(struct {name} *o)
{{
\tif (atomic_dec_and_test(&o->refs))
\t\tkfree(o);
}}
"""


def many_files(size: int) -> dict[str, str]:
    return {f"part{n // 50}/obj{n}.c": counter(f"obj{n}") for n in range(size)}


def one_file(size: int) -> dict[str, str]:
    return {"all.c": "".join(counter(f"obj{n}") for n in range(size))}


def one_function(size: int) -> dict[str, str]:
    step = "\tatomic_inc(&o->refs);\n\tif (send(o, {}))\n\t\tatomic_dec(&o->refs);\n\tif (atomic_dec_and_test(&o->refs))\n\t\tkfree(o);\n"
    body = "".join(step.replace("o->", f"o{n}->").replace("(o", f"(o{n}").format(n) for n in range(size))
    objects = "".join(f"\tstruct obj *o{n} = all[{n}].obj;\n" for n in range(size))
    return {"long.c": f"{counter('obj')}\nvoid run(struct slot *all)\n{{\n{objects}\n{body}}}\n"}


def many_puts(size: int) -> dict[str, str]:
    """One object under RCU, with `size` functions that each get it and may be the last to put it."""
    release = "{\n\t\tlist_del_rcu(&o->node);\n\t\tkfree_rcu(o, rcu);\n\t}"
    head = counter("obj").replace("kfree(o);", release).replace("refs;", "refs;\n\tstruct list_head node;\n\tstruct rcu_head rcu;")
    work = "\tatomic_inc(&o->refs);\n\tif (send(o))\n\t\tatomic_dec(&o->refs);\n\tif (atomic_dec_and_test(&o->refs)) "
    return {"puts.c": head + "".join(f"void use{n}(struct obj *o)\n{{\n{work}{release}\n}}\n" for n in range(size))}


def call_chain(size: int) -> dict[str, str]:
    """One object, which its last put hands down through `size` functions."""
    links = "".join(f"static void link{n}(struct obj *o)\n{{\n\tlink{n + 1}(o);\n}}\n" for n in reversed(range(size)))
    head, tail = counter("obj").replace("kfree(o)", "link0(o)").split("void obj_put")
    return {"chain.c": f"{head}static void link{size}(struct obj *o)\n{{\n\tkfree(o);\n}}\n{links}void obj_put{tail}"}


def ops_tables(size: int) -> dict[str, str]:
    """One object, which `size` tables can release."""
    head = counter("obj").replace("kfree(o)", "o->ops->end(o)").replace("refs;", "refs;\n\tconst struct ops *ops;")
    table = "static void end{0}(struct obj *o)\n{{\n\tkfree(o);\n}}\nconst struct ops ops{0} = {{ .end = end{0} }};\n"
    return {"ops.c": "struct obj;\nstruct ops {\n\tvoid (*end)(struct obj *);\n};\n" + head + "".join(map(table.format, range(size)))}


def written(name: str, files: dict[str, str]) -> Path:
    tree = work_folder() / "scaling" / name
    shutil.rmtree(tree, ignore_errors=True)
    for path, text in files.items():
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(text)
    return tree


def scaling(binary: Path, runs: int) -> None:
    shapes: dict[str, Callable[[int], dict[str, str]]] = {
        "A tree": many_files,
        "One file": one_file,
        "One function": one_function,
        "Many last puts": many_puts,
        "A call chain": call_chain,
        "Ops tables": ops_tables,
    }
    print("| Input | Seconds, 2,000 | 20,000 | Ratio | MiB, 2,000 | 20,000 | Ratio |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, shape in shapes.items():
        trees = {size: written(f"{shape.__name__}-{size}", shape(size)) for size in (2_000, 20_000)}
        small, large = measure({str(size): ([binary, "diff", "--review", "--root", "."], tree) for size, tree in trees.items()}, runs).values()
        times = f"{small.seconds:.2f} | {large.seconds:.2f} | {large.seconds / small.seconds:.1f}"
        print(f"| {name} | {times} | {small.mebibytes:.0f} | {large.mebibytes:.0f} | {large.mebibytes / small.mebibytes:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--only", choices=["linux", "scaling"])
    parser.add_argument("--skip-coccinelle", action="store_true")
    arguments = parser.parse_args()
    binary = release_binary()
    if arguments.only != "scaling":
        apt_install("ripgrep", "coccinelle", "git")
        on_linux(binary, arguments.runs, not arguments.skip_coccinelle)
        print()
    if arguments.only != "linux":
        scaling(binary, arguments.runs)


if __name__ == "__main__":
    main()
