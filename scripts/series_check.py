#!/usr/bin/env python3
"""Sends the whole patch series for Linux through `git am` and checkpatch.

Passes if the series ends in the same tree as `refshift apply --review`, and
`checkpatch.pl --strict` finds nothing that the old lines did not already have.
With `--by-subsystem`, each series must also apply to HEAD alone, be addressed as
get_maintainer.pl says, and pass `git send-email --dry-run`. Nothing is sent.
"""

import argparse
import email
import email.policy
import email.utils
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import linux_tree

GIT_ENVIRONMENT = {
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
    "GIT_AUTHOR_NAME": "Series Check",
    "GIT_AUTHOR_EMAIL": "series@example.org",
    "GIT_COMMITTER_NAME": "Series Check",
    "GIT_COMMITTER_EMAIL": "series@example.org",
}


def run(tree: Path, *command: str | Path, stdin: bytes = b"") -> bytes:
    environment = os.environ | GIT_ENVIRONMENT
    return subprocess.run(
        command, cwd=tree, env=environment, input=stdin, stdout=subprocess.PIPE, check=True
    ).stdout


def checkout_of(pristine: Path, folder: Path) -> Path:
    """A checkout made of hard links: git and refshift replace files and never write into them."""
    tree = folder / "tree"
    run(folder, "cp", "-al", pristine, tree)
    run(tree, "git", "init", "--quiet")
    run(tree, "git", "config", "gc.auto", "0")
    run(tree, "git", "config", "core.compression", "0")
    run(tree, "git", "add", "--force", ".")
    run(tree, "git", "commit", "--quiet", "--message", "Linux")
    return tree


def checkpatch(tree: Path, patch: bytes) -> list[tuple[str, str]]:
    """The type and the text of each finding."""
    options = ["--strict", "--terse", "--show-types", "--no-signoff", "--no-summary", "--showfile"]
    result = subprocess.run(
        ["perl", "scripts/checkpatch.pl", *options, "-"], cwd=tree, input=patch, capture_output=True, check=False
    )
    report = result.stdout.decode(errors="replace")
    findings = [(found[1], found[0]) for found in re.finditer(r"^.*?(?:ERROR|WARNING|CHECK):(\w+):.*", report, re.MULTILINE)]
    if result.returncode != 0 and not findings:
        sys.exit(f"checkpatch failed: {result.stderr.decode(errors='replace')}")
    return findings


def introduced(tree: Path, patch: Path, commit: str) -> tuple[list[str], int]:
    """The new findings of a patch, and the number of old ones.

    The reverse diff adds the old lines, so checkpatch judges them as it did the new ones.
    """
    findings = checkpatch(tree, patch.read_bytes())
    if not findings:
        return [], 0
    reverse = run(tree, "git", "diff", commit, f"{commit}~")
    already = Counter(kind for kind, _ in checkpatch(tree, reverse))
    new = []
    for kind, text in findings:
        already[kind] -= 1
        if already[kind] < 0:
            new.append(f"{patch.name}: {text}")
    return new, len(findings) - len(new)


def recipients(patch: Path) -> set[str]:
    mail = email.message_from_bytes(patch.read_bytes(), policy=email.policy.default)
    fields = [str(mail[field]) for field in ("To", "Cc") if field in mail]
    return {address.lower() for _, address in email.utils.getaddresses(fields)}


def is_addressed(tree: Path, patch: Path) -> bool:
    """Whether a patch goes to just those whom get_maintainer.pl names."""
    command = ["perl", "scripts/get_maintainer.pl", "--nogit", "--noroles", "--norolestats", str(patch)]
    named = subprocess.run(command, cwd=tree, capture_output=True, text=True, check=True).stdout
    return recipients(patch) == {address.lower() for _, address in email.utils.getaddresses(named.splitlines())}


def send_email_accepts(tree: Path, mails: list[Path]) -> bool:
    # Were --dry-run ever ignored, the mails would go to `false`.
    options = ["--dry-run", "--confirm=never", "--suppress-cc=all", "--sendmail-cmd=false", "--8bit-encoding=UTF-8"]
    said = run(tree, "git", "send-email", *options, *mails)
    return said.count(b"Dry-OK") == len(mails)


def check_by_subsystem(tree: Path, refshift: Path, folder: Path, expected: int) -> bool:
    """Leaves the tree at the commit where it found it."""
    base = run(tree, "git", "rev-parse", "HEAD").decode().strip()
    options = ["--review", "--by-subsystem", "--cover-letter", "--base", "HEAD", "-v", "2"]
    run(tree, refshift, "patches", *options, "-o", folder)
    all_series = [sorted(section.iterdir()) for section in sorted(folder.iterdir())]
    patches = [patch for _, *series in all_series for patch in series]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        addressed = list(pool.map(is_addressed, [tree] * len(patches), patches))
    faults = [f"{patch}: wrong recipients" for patch, is_right in zip(patches, addressed) if not is_right]
    if len(patches) != expected:
        faults.append(f"{len(patches)} patches by subsystem, but {expected} in one series")
    committed: list[str] = []
    for cover, *series in all_series:
        if recipients(cover) != set().union(*map(recipients, series)):
            faults.append(f"{cover}: not addressed to everyone in its series")
        if not send_email_accepts(tree, [cover, *series]):
            faults.append(f"{cover.parent}: git send-email did not take every mail")
        run(tree, "git", "am", "--quiet", *series)
        committed += run(tree, "git", "rev-list", "--reverse", f"{base}..").decode().split()
        run(tree, "git", "reset", "--quiet", "--hard", base)
    print(*faults, sep="\n", end="\n" if faults else "")
    print(f"--by-subsystem: git am took {len(all_series)} series, each alone; {len(faults)} faults in their mails")
    return passes_checkpatch(tree, patches, committed) and not faults


def passes_checkpatch(tree: Path, patches: list[Path], commits: list[str]) -> bool:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(introduced, [tree] * len(patches), patches, commits))
    new = [finding for findings, _ in results for finding in findings]
    print(*new, sep="\n", end="\n" if new else "")
    print(f"checkpatch: {len(new)} findings introduced, {sum(old for _, old in results)} already on the old lines")
    return not new


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pristine", nargs="?", type=Path, help="an unpacked Linux tree (default: from apt)")
    pristine = (parser.parse_args().pristine or linux_tree.pristine()).resolve()
    if not Path(run(pristine, "git", "--exec-path").decode().strip(), "git-send-email").exists():
        linux_tree.apt_install("git-email")
    refshift = linux_tree.release_binary()
    folder = linux_tree.work_folder() / "series"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    tree = checkout_of(pristine, folder)

    run(tree, refshift, "patches", "--review", "-o", folder / "patches")
    patches = sorted((folder / "patches").iterdir())
    if not patches:
        sys.exit("refshift wrote no patch")
    run(tree, refshift, "apply", "--review", "--quiet")
    run(tree, "git", "add", "--force", ".")
    applied = run(tree, "git", "write-tree")
    run(tree, "git", "reset", "--quiet", "--hard")

    by_subsystem = check_by_subsystem(tree, refshift, folder / "by-subsystem", len(patches))

    run(tree, "git", "am", "--quiet", *patches)
    same_tree = run(tree, "git", "rev-parse", "HEAD^{tree}") == applied
    print(f"git am took {len(patches)} patches; the tree {'equals' if same_tree else 'DIFFERS from'} apply's")

    commits = run(tree, "git", "rev-list", "--reverse", f"-{len(patches)}", "HEAD").decode().split()
    is_clean = passes_checkpatch(tree, patches, commits)
    print(f"The patches are in {folder}")
    return 0 if same_tree and is_clean and by_subsystem else 1


if __name__ == "__main__":
    sys.exit(main())
