#!/usr/bin/env python3
"""Convert published crates, and compare their warnings, formatting and tests before and after.

usage: crate_check.py [--work DIR] [--refshift BINARY] [--no-tests] [NAME[@VERSION]...]

Exits 1 if a converted crate stops building, gains a warning of rustc or clippy, loses
rustfmt-cleanliness or fails a test that it passed. What a crate does as published is measured once
for each compiler, and kept in the work folder.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import asdict, dataclass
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
LOOM_TESTS = {"bytes": ["--lib"]}
TEST_SECONDS = 1800


@dataclass
class State:
    """What a crate does, before or after its conversion."""

    warnings: dict[str, list[str] | None]  # by build; None where it does not build
    tests: dict[str, dict[str, str]]  # by suite and name, "ok" or "FAILED"


def run(command: list[str], folder: Path, seconds: int | None = None, **variables: str) -> tuple[bool, str]:
    """Whether the command succeeded, and its two output streams as one."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | variables,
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


def warnings(crate: Path, flags: list[str]) -> list[str] | None:
    # A lint that the crate denies must not end the build before the others are seen.
    built, output = run(["cargo", "clippy", "--message-format=json", *flags, "--", "--cap-lints=warn"], crate)
    records = (json.loads(line) for line in output.splitlines() if line.startswith('{"reason"'))
    messages = (it["message"] for it in records if it["reason"] == "compiler-message")
    found = [f"{it['spans'][0]['file_name']}: {it['message']}" for it in messages if it["spans"]]
    return found if built else None


def is_formatted(crate: Path, file: str) -> bool:
    edition = re.search(r'^edition = "(\d+)"', (crate / "Cargo.toml").read_text(), re.MULTILINE)
    text = (crate / file).read_bytes()
    command = ["rustfmt", f"--edition={edition[1] if edition else 2015}"]
    return subprocess.run(command, cwd=crate, input=text, capture_output=True, check=False).stdout == text


def tests(crate: Path, flags: list[str], **variables: str) -> dict[str, str]:
    _, output = run(["cargo", "test", "--no-fail-fast", *flags], crate, TEST_SECONDS, **variables)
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
    return results


def measure(name: str, crate: Path, with_tests: bool) -> State:
    builds = BUILDS + EXTRA_BUILDS.get(name, [])
    state = State({" ".join(flags) or "default": warnings(crate, flags) for flags in builds}, {})
    if with_tests:
        state.tests["tests"] = tests(crate, TESTS.get(name, []))
    if with_tests and name in LOOM_TESTS:
        # Other flags would make cargo build every dependency again in the shared folder.
        folder = str(crate.parent / "target-loom")
        state.tests["loom tests"] = tests(crate, LOOM_TESTS[name], RUSTFLAGS="--cfg loom", CARGO_TARGET_DIR=folder)
    return state


def as_published(name: str, crate: Path, with_tests: bool) -> State:
    compiler = run(["rustc", "--version"], crate)[1]
    key = repr((compiler, BUILDS, EXTRA_BUILDS.get(name), TESTS.get(name), LOOM_TESTS.get(name), with_tests))
    file = crate.parent / f"{crate.name}.json"
    known = json.loads(file.read_text()) if file.exists() else {}
    if key not in known:
        known[key] = asdict(measure(name, crate, with_tests))
        file.write_text(json.dumps(known))
    return State(**known[key])


def regressions(before: State, after: State) -> list[str]:
    faults = []
    for build, old in before.warnings.items():
        new = after.warnings[build]
        if old is not None and new is None:
            faults.append(f"no longer builds with {build}")
        elif old is not None and new is not None:
            faults += [f"new warning with {build}: {warning}" for warning in Counter(new) - Counter(old)]
    for suite, results in before.tests.items():
        passed = (test for test, result in results.items() if result == "ok")
        faults += [f"no longer passes {test}" for test in passed if after.tests[suite].get(test) != "ok"]
    if all(found is None for found in before.warnings.values()):
        faults.append("nothing could be compared")
    if before.tests.get("loom tests") == {}:
        faults.append("no test ran under loom")
    return faults


def summary(before: State, after: State) -> str:
    built = [build for build, found in before.warnings.items() if found is not None]
    unbuilt = [build for build in before.warnings if build not in built]
    lines = [f"  builds compared: {', '.join(built) or 'none'}"]
    if unbuilt:
        lines.append(f"  did not build as published: {', '.join(unbuilt)}")
    for suite, results in before.tests.items():
        old, new = Counter(results.values()), Counter(after.tests[suite].values())
        counts = f"{old['ok']} passed and {old['FAILED']} failed before, {new['ok']} and {new['FAILED']} after"
        lines.append(f"  {suite}: {counts if results else 'cannot run as published'}")
    return "\n".join(lines)


def check(name: str, version: str, work: Path, refshift: str, with_tests: bool) -> bool:
    crate = fetch(name, version, work)

    def ask(*arguments: str) -> str:
        command = [refshift, *arguments, "--root=."]
        return subprocess.check_output(command, cwd=crate, text=True, stderr=subprocess.DEVNULL)

    print(f"{name} {version}")
    for counter in json.loads(ask("list", "--format=json"))["counters"]:
        bugs = sorted({fault["code"] for fault in counter["faults"]})
        print(f"  {counter['verdict']:8}{counter['name']} ({counter['file']})", *bugs)
    files = re.findall(r"^\+\+\+ b/(.+)$", ask("diff", "--review"), re.MULTILINE)
    if not files:
        print("  unchanged", flush=True)
        return True
    before = as_published(name, crate, with_tests)
    # A file that the patch adds must be clean too.
    clean = [file for file in files if not (crate / file).exists() or is_formatted(crate, file)]
    ask("apply", "--review")
    after = measure(name, crate, with_tests)
    faults = regressions(before, after)
    faults += [f"{file} is not rustfmt-clean" for file in clean if not is_formatted(crate, file)]
    print(summary(before, after))
    print(f"  files that must stay rustfmt-clean: {len(clean)}", *(f"  FAULT: {it}" for it in faults), sep="\n", flush=True)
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
