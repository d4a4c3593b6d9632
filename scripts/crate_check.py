#!/usr/bin/env python3
"""Convert published crates, and compare their warnings, formatting and tests before and after.

usage: crate_check.py [--work DIR] [--refshift BINARY] [--no-tests] [NAME[@VERSION]...]

Exits 1 if a converted crate stops building, gains a warning, loses rustfmt-cleanliness or fails
a test that it passed.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from linux_tree import REPOSITORY, work_folder

CRATES = {
    "async-channel": "2.5.0",
    "async-lock": "3.5.0",
    "bytes": "1.12.2",
    "crossbeam-channel": "0.5.17",
    "flume": "0.12.0",
    "hipstr": "0.8.2",
    "servo_arc": "0.7.0",
    "string_cache": "0.11.0",
    "tokio": "1.54.2",
    "triomphe": "0.1.17",
    "byteview": "0.10.2",
    "crossbeam-utils": "0.8.23",
    "ecow": "0.3.1",
    "futures-channel": "0.3.34",
    "futures-intrusive": "0.5.0",
    "loole": "0.6.0",
    "moka": "0.12.16",
    "ntex-bytes": "1.14.0",
    "rayon-core": "1.13.0",
    "rowan": "0.17.0",
    "tachyonix": "0.3.1",
}

BUILDS = [[], ["--no-default-features"], ["--all-features"], ["--tests"]]
EXTRA_BUILDS = {"moka": [["--features=sync"], ["--features=future"]], "tokio": [["--features=sync"], ["--features=full"]]}
TESTS = {"moka": ["--features=sync", "--lib", "common::"], "tokio": ["--features=full,test-util", "--test=sync_*"]}
TEST_SECONDS = 1800


@dataclass
class State:
    """What a crate does, before or after its conversion."""

    warnings: dict[str, Counter[str] | None]  # by build; None where it does not build
    formatted: set[str]
    tests: dict[str, str] | None  # by name, "ok" or "FAILED"; None where they do not build


def run(command: list[str], folder: Path, seconds: int | None = None) -> tuple[bool, str]:
    """Whether the command succeeded, and its two output streams as one."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired as late:
        return False, (late.output or b"").decode(errors="replace")
    return done.returncode == 0, done.stdout.decode(errors="replace")


def fetch(name: str, version: str, work: Path) -> Path:
    """A fresh copy of the published crate."""
    asker = work / "fetch"
    (asker / "src").mkdir(parents=True, exist_ok=True)
    (asker / "src/lib.rs").touch()
    (asker / "Cargo.lock").unlink(missing_ok=True)
    (asker / "Cargo.toml").write_text(
        '[package]\nname = "fetch"\nedition = "2021"\n[workspace]\n'
        f'[dependencies]\n{name} = "={version}"\n'
    )
    metadata = subprocess.check_output(["cargo", "metadata", "-q", "--format-version=1"], cwd=asker)
    packages = json.loads(metadata)["packages"]
    package = next(it for it in packages if (it["name"], it["version"]) == (name, version))
    copy = work / f"{name}-{version}"
    shutil.rmtree(copy, ignore_errors=True)
    # Plain `copy` gives new modification times, so that cargo reuses no earlier build of it.
    shutil.copytree(Path(package["manifest_path"]).parent, copy, copy_function=shutil.copy)
    if not run(["cargo", "fetch"], copy)[0]:
        # The published lock file names a version that can no longer be had.
        (copy / "Cargo.lock").unlink(missing_ok=True)
    return copy


def warnings(crate: Path, flags: list[str]) -> Counter[str] | None:
    built, output = run(["cargo", "check", "--message-format=json", *flags], crate)
    records = (json.loads(line) for line in output.splitlines() if line.startswith('{"reason"'))
    messages = (it["message"] for it in records if it["reason"] == "compiler-message")
    found = Counter(f"{it['spans'][0]['file_name']}: {it['message']}" for it in messages if it["spans"])
    return found if built else None


def is_formatted(crate: Path, file: str) -> bool:
    edition = re.search(r'^edition = "(\d+)"', (crate / "Cargo.toml").read_text(), re.MULTILINE)
    text = (crate / file).read_bytes()
    command = ["rustfmt", f"--edition={edition[1] if edition else 2015}"]
    return subprocess.run(command, cwd=crate, input=text, capture_output=True, check=False).stdout == text


def tests(crate: Path, flags: list[str]) -> dict[str, str] | None:
    _, output = run(["cargo", "test", "--no-fail-fast", *flags], crate, TEST_SECONDS)
    results: dict[str, str] = {}
    program = ""
    for line in output.splitlines():
        if start := re.match(r"\s+(?:Running (?:unittests )?|Doc-tests )(\S+)", line):
            program = start[1]
        elif result := re.match(r"test (.+) \.\.\. (ok|FAILED)$", line):
            # A documentation test is named for its line, which the conversion moves.
            name = program + " " + re.sub(r" \(line \d+\)", "", result[1])
            while name in results:
                name += "'"
            results[name] = result[2]
    return results or None


def measure(name: str, crate: Path, files: list[str], with_tests: bool) -> State:
    builds = BUILDS + EXTRA_BUILDS.get(name, [])
    return State(
        warnings={" ".join(flags) or "default": warnings(crate, flags) for flags in builds},
        formatted={file for file in files if (crate / file).exists() and is_formatted(crate, file)},
        tests=tests(crate, TESTS.get(name, [])) if with_tests else None,
    )


def regressions(before: State, after: State) -> list[str]:
    faults = [f"{file} is no longer rustfmt-clean" for file in sorted(before.formatted - after.formatted)]
    for build, old in before.warnings.items():
        new = after.warnings[build]
        if old is not None and new is None:
            faults.append(f"no longer builds with {build}")
        elif old is not None and new is not None:
            faults += [f"new warning with {build}: {warning}" for warning in new - old]
    for test, result in (before.tests or {}).items():
        if result == "ok" and (after.tests or {}).get(test) != "ok":
            faults.append(f"no longer passes {test}")
    return faults


def summary(before: State, after: State, with_tests: bool) -> str:
    built = [build for build, found in before.warnings.items() if found is not None]
    unbuilt = [build for build in before.warnings if build not in built]
    lines = [f"  builds compared: {', '.join(built) or 'none'}"]
    if unbuilt:
        lines.append(f"  did not build as published: {', '.join(unbuilt)}")
    lines.append(f"  changed files that were rustfmt-clean: {len(before.formatted)}")
    if before.tests:
        old, new = Counter(before.tests.values()), Counter((after.tests or {}).values())
        lines.append(
            f"  tests: {old['ok']} passed and {old['FAILED']} failed before, "
            f"{new['ok']} and {new['FAILED']} after"
        )
    elif with_tests:
        lines.append("  tests: cannot run as published")
    return "\n".join(lines)


def check(name: str, version: str, work: Path, refshift: str, with_tests: bool) -> bool:
    crate = fetch(name, version, work)

    def ask(*arguments: str) -> str:
        command = [refshift, *arguments, "--root=."]
        return subprocess.check_output(command, cwd=crate, text=True, stderr=subprocess.DEVNULL)

    print(f"{name} {version}")
    for counter in json.loads(ask("list", "--format=json"))["counters"]:
        print(f"  {counter['verdict']:8}{counter['name']} ({counter['file']})")
    files = re.findall(r"^\+\+\+ b/(.+)$", ask("diff", "--review"), re.MULTILINE)
    if not files:
        print("  unchanged", flush=True)
        return True
    before = measure(name, crate, files, with_tests)
    ask("apply", "--review")
    after = measure(name, crate, files, with_tests)
    faults = regressions(before, after)
    if all(found is None for found in before.warnings.values()):
        faults.append("nothing could be compared")
    print(summary(before, after, with_tests), *(f"  FAULT: {it}" for it in faults), sep="\n", flush=True)
    return not faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("crates", nargs="*", metavar="NAME[@VERSION]", default=list(CRATES))
    parser.add_argument("--work", type=Path, help="default: crates/ in the work folder of linux_tree.py")
    parser.add_argument("--refshift", type=Path, help="default: a release build of this checkout")
    parser.add_argument("--no-tests", action="store_true", help="compare only builds and formatting")
    options = parser.parse_args()
    wanted = [crate.partition("@") for crate in options.crates]
    if unknown := [name for name, _, version in wanted if not version and name not in CRATES]:
        parser.error(f"give a version for {', '.join(unknown)}")
    if options.refshift is None:
        subprocess.run(["cargo", "build", "--release", "--target-dir=target"], cwd=REPOSITORY, check=True)
    refshift = str((options.refshift or REPOSITORY / "target/release/refshift").resolve())
    work = (options.work or work_folder() / "crates").resolve()
    os.environ.update(CARGO_TARGET_DIR=str(work / "target"), CARGO_PROFILE_DEV_DEBUG="false")
    results = [
        check(name, version or CRATES[name], work, refshift, not options.no_tests)
        for name, _, version in wanted
    ]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
