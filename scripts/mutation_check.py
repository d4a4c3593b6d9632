"""Plants a fault in each `convert` counter of the round trip, and expects none to stay `convert`."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from linux_tree import linked_copy, release_binary
from round_trip import read, reverse

Counter = dict[str, Any]


class Fault(NamedTuple):
    name: str
    # The call that it replaces, and whether it replaces all of them or the first.
    call: str
    is_everywhere: bool
    # From the call and its arguments.
    plant: Callable[[str, str], str]
    # A count that nothing raises may be 0.
    needs_get: bool = False


FAULTS = [
    Fault("Each set is skipped on some path", "atomic_set", True, lambda call, _: f"(planted ? {call} : (void)0)", needs_get=True),
    Fault("An increment follows a last put", "atomic_dec_and_test", False, lambda call, count: f"({call} && (atomic_inc{count}, 1))"),
    Fault("A put is sometimes a plain decrement", "atomic_dec_and_test", False, lambda call, count: f"(planted ? (atomic_dec{count}, 0) : {call})"),
    Fault("An increment follows a test for 0", "atomic_inc", False, lambda call, count: f"(atomic_read{count} ? (void)0 : {call})"),
    Fault(
        "A lockless wake-up relies on a put",
        "atomic_dec_and_test",
        False,
        lambda call, _: f"({{ int last; planted = 1; last = {call}; wake_up_var(&planted); last; }})",
    ),
]


def convertible(binary: Path, tree: Path) -> dict[tuple[str, int], Counter]:
    listing = subprocess.run([binary, "list", "--verdict", "convert", "--format", "json"], cwd=tree, capture_output=True, check=True)
    counters = json.loads(listing.stdout)["counters"]
    return {(counter["file"], counter["line"]): counter for counter in counters if counter["language"] == "c"}


def write(path: Path, text: str) -> None:
    path.unlink()
    path.write_bytes(text.encode("latin-1"))


def plant(fault: Fault, counter: Counter, tree: Path, originals: dict[str, str]) -> bool:
    """False if the counter has no such call, or one that is not on one line."""

    def sites_of(call: str) -> list[dict[str, Any]]:
        return [site for site in counter["sites"] if site["before"].startswith(f"{call}(")]

    sites = sites_of(fault.call)[: None if fault.is_everywhere else 1]
    is_plain = all(site["before"] in read(tree / site["file"]).split("\n")[site["line"] - 1] for site in sites)
    if not sites or not is_plain or (fault.needs_get and not sites_of("atomic_inc")):
        return False
    for site in sites:
        path, call = tree / site["file"], site["before"]
        lines = read(path).split("\n")
        originals.setdefault(site["file"], read(path))
        lines[site["line"] - 1] = lines[site["line"] - 1].replace(call, fault.plant(call, call.removeprefix(fault.call)))
        write(path, "\n".join(lines))
    return True


def run(binary: Path) -> bool:
    tree = linked_copy("mutated")
    reverse(tree)
    sound = convertible(binary, tree)
    passes = True
    for fault in FAULTS:
        originals: dict[str, str] = {}
        planted = {place for place, counter in sound.items() if plant(fault, counter, tree, originals)}
        missed = sorted(sound[place]["name"] for place in planted & convertible(binary, tree).keys())
        print(f"{fault.name}: {len(planted)} planted, {len(missed)} still convert", *missed)
        passes &= bool(planted) and not missed
        for name, text in originals.items():
            write(tree / name, text)
    return passes


if __name__ == "__main__":
    raise SystemExit(0 if run(release_binary()) else 1)
