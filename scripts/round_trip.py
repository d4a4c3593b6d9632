"""Turns Linux's own refcount_t counters back into atomic_t, converts them again, and compares."""

import difflib
import json
import re
import subprocess
from collections import Counter
from pathlib import Path
from typing import Any

from linux_tree import linked_copy, pristine, release_binary

# The implementation, and the module that misuses it on purpose to test it.
KEPT = re.compile(r"(^|/)(linux/refcount(_types)?\.h|lib/refcount\.c|lkdtm/refcount\.c)$")
DECLARATION = re.compile(r"\brefcount_t\s+\w+[^(){}*]*[;=]")
ARGUMENT = r"((?:[^(),]|\((?:[^()]|\([^()]*\))*\))+)"
RENAMED = "set|set_release|read|inc|add|dec|inc_not_zero|dec_and_test|sub_and_test|dec_and_lock|dec_and_mutex_lock"
REVERSALS = [
    (r"\brefcount_t\b", "atomic_t"),
    (r"\bREFCOUNT_INIT\(", "ATOMIC_INIT("),
    (rf"\brefcount_({RENAMED})( ?)\(", r"atomic_\1\2("),
    (r"\brefcount_inc_not_zero_acquire\(", "atomic_inc_not_zero("),
    (rf"\brefcount_add_not_zero(?:_acquire)?\({ARGUMENT}, ?{ARGUMENT}\)", r"atomic_add_unless(\2, \1, 0)"),
    (rf"\brefcount_dec_not_one\({ARGUMENT}\)", r"atomic_add_unless(\1, -1, 1)"),
    (rf"\brefcount_dec_if_one\({ARGUMENT}\)", r"(atomic_cmpxchg(\1, 1, 0) == 1)"),
    (rf"\brefcount_dec_and_lock_irqsave\({ARGUMENT},{ARGUMENT},(\s*)&", r"atomic_dec_and_lock_irqsave(\1,\2,\3"),
    (rf"\b__refcount_dec_and_test\({ARGUMENT}, &(\w+)\)", r"((\2 = atomic_fetch_dec(\1)) == 1)"),
    (rf"\b__refcount_inc_not_zero\({ARGUMENT}, &(\w+)\)", r"((\2 = atomic_fetch_add_unless(\1, 1, 0)) != 0)"),
    (rf"\b__refcount_inc\({ARGUMENT}, &(\w+)\)", r"\2 = atomic_fetch_inc(\1)"),
]


def read(path: Path) -> str:
    return path.read_bytes().decode("latin-1")


def reverse(tree: Path) -> set[tuple[str, int]]:
    """Rewrites the tree, line for line, and returns where its counters are declared."""
    search = ["grep", "-rlE", "refcount_|REFCOUNT_INIT", "--include=*.[ch]", "."]
    names = subprocess.run(search, cwd=tree, capture_output=True, text=True, check=True).stdout.split()
    declarations = set()
    for name in (name.removeprefix("./") for name in names if not KEPT.search(name)):
        text = read(tree / name)
        for number, line in enumerate(text.split("\n"), 1):
            if DECLARATION.search(line) and not line.lstrip().startswith(("*", "/*", "//", "typedef")):
                declarations.add((name, number))
        for pattern, replacement in REVERSALS:
            text = re.sub(pattern, replacement, text)
        (tree / name).unlink()
        (tree / name).write_bytes(text.encode("latin-1"))
    return declarations


def squeezed(lines: list[str]) -> str:
    return "".join("".join(lines).split())


def compare(name: str, reversed_text: str, tree: Path, tally: Counter[str]) -> None:
    """Counts the lines that the conversion replaced, and those it added."""
    old, new = reversed_text.split("\n"), read(tree / name).split("\n")
    upstream = read(pristine() / name).split("\n")
    bare_old, bare_new = ([squeezed([line]) for line in lines] for lines in (old, new))
    for kind, start, end, new_start, new_end in difflib.SequenceMatcher(None, bare_old, bare_new, False).get_opcodes():
        if kind == "insert":
            tally["added"] += new_end - new_start
        elif kind != "equal":
            made = squeezed(new[new_start:new_end])
            for number in range(start, end):
                tally["converted"] += 1
                if squeezed([upstream[number]]) in made:
                    tally["equal"] += 1
                else:
                    print(f"differs {name}:{number + 1}: {upstream[number].strip()}")


def run(binary: Path) -> bool:
    tree = linked_copy("round-trip")
    declarations = reverse(tree)
    listing = subprocess.run([binary, "list", "--all", "--format", "json"], cwd=tree, stdout=subprocess.PIPE, check=True)
    everything: list[dict[str, Any]] = json.loads(listing.stdout)["counters"]
    counters = [counter for counter in everything if (counter["file"], counter["line"]) in declarations]
    verdicts = Counter(counter["verdict"] for counter in counters)
    hazards = Counter(code for counter in counters for code in {hazard["code"] for hazard in counter["hazards"]})
    patched = [counter for counter in counters if counter["verdict"] in ("convert", "review")]

    files = {counter["file"] for counter in patched} | {site["file"] for counter in patched for site in counter["sites"]}
    reversed_texts = {name: read(tree / name) for name in sorted(files)}
    chosen = [f"--counter={counter['file']}:{counter['name']}" for counter in patched]
    subprocess.run([binary, "apply", *chosen], cwd=tree, stdout=subprocess.DEVNULL, check=True)
    lines: Counter[str] = Counter()
    for name, text in reversed_texts.items():
        compare(name, text, tree, lines)

    total = len(declarations)
    shares = (len(patched) / total, verdicts["convert"] / total, lines["equal"] / lines["converted"])
    print(f"round trip: {total} refcount_t declarations; verdicts {dict(verdicts.most_common())}")
    print(f"  counters with each hazard: {dict(hazards.most_common())}")
    print(f"  {shares[0]:.1%} get a patch (90% passes), {shares[1]:.1%} are convert (50% passes)")
    print(f"  {lines['equal']} of {lines['converted']} converted lines equal upstream's: {shares[2]:.2%} (97% passes)")
    print(f"  {lines['added']} lines added: includes and barriers")
    return shares[0] >= 0.9 and shares[1] >= 0.5 and shares[2] >= 0.97


if __name__ == "__main__":
    raise SystemExit(0 if run(release_binary()) else 1)
