"""Converts Debian's out-of-tree modules, and builds each before and after against its headers.

usage: module_check.py [PACKAGE...]     (default: every *-dkms package that apt offers)
"""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from linux_tree import apt_install, release_binary, work_folder

HEADERS = "linux-headers-amd64"


@dataclass(frozen=True)
class Build:
    succeeded: bool
    warnings: frozenset[str]
    objects: frozenset[str]


def output(*command: str | Path, cwd: Path | None = None) -> str:
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stdout


def kernel_headers() -> Path:
    apt_install(HEADERS, "make")
    package = output("dpkg-query", "--show", "--showformat=${Depends}", HEADERS).split()[0]
    return Path("/usr/src") / package


def dkms_packages() -> list[str]:
    names = (line.split()[0] for line in output("apt-cache", "search", "dkms").splitlines())
    return sorted(name for name in names if name.endswith("-dkms"))


def unpack(package: str) -> Path | None:
    """A fresh copy of the package's module source, if it has one."""
    folder = work_folder() / "modules" / package
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("*.deb")):
        output("apt-get", "download", package, cwd=folder)
    shutil.rmtree(folder / "files", ignore_errors=True)
    output("dpkg", "-x", next(folder.glob("*.deb")), folder / "files")
    return next((found.parent for found in folder.glob("files/usr/src/*/dkms.conf")), None)


def build(source: Path, kernel: Path) -> Build:
    """Runs what the package's dkms.conf tells dkms to, in a scratch copy."""
    tree = source.parent / "dkms"
    shutil.rmtree(tree, ignore_errors=True)
    script = """
        . "$1/dkms.conf"
        build="$dkms_tree/$PACKAGE_NAME/$PACKAGE_VERSION/build"
        mkdir -p "${build%/*}" && cp -a "$1" "$build" && cd "$build" || exit
        [ -z "$PRE_BUILD" ] || eval "./$PRE_BUILD" || exit
        eval "${MAKE[0]:-make -C $kernel_source_dir M=$build}"
    """
    release = kernel.name.removeprefix("linux-headers-")
    variables = {"dkms_tree": str(tree), "kernel_source_dir": str(kernel), "kernelver": release}
    environment = {**os.environ, **variables, "LC_ALL": "C", "MAKEFLAGS": f"-j{os.cpu_count()}"}
    run = subprocess.run(["bash", "-c", script, "-", source], env=environment, capture_output=True, check=False)
    log = run.stderr.decode(errors="replace")
    # Without their line numbers, which an added include moves.
    warnings = frozenset(re.sub(r":\d+", "", line) for line in log.splitlines() if "warning:" in line)
    built = run.returncode == 0 and any(tree.rglob("*.ko"))
    if not built:
        print(log[-1500:], file=sys.stderr)
    return Build(built, warnings, frozenset(found.name for found in tree.rglob("*.o")))


def check(package: str, binary: Path, kernel: Path) -> bool | None:
    """Whether it builds as it did before. None if it gets no patch, or did not build before."""
    source = unpack(package)
    if source is None:
        return None
    options: list[str | Path] = ["--review", "--kernel", kernel, "--root", source]
    diff = output(binary, "diff", *options, cwd=source)
    edited = re.findall(r"^\+\+\+ b/(\S+)", diff, re.MULTILINE)
    if not edited:
        return None
    counters = re.findall(r"^# (\S+) \(.*\): (?:convert|review)", diff, re.MULTILINE)
    before = build(source, kernel)
    if not before.succeeded:
        print(f"{package}: does not build as it is")
        return None
    output(binary, "apply", *options, cwd=source)
    after = build(source, kernel)
    is_same = after.succeeded and after.warnings <= before.warnings and after.objects == before.objects
    print(f"{package}: {', '.join(counters)} in {len(edited)} files: {'builds as before' if is_same else 'BROKEN'}")
    for warning in sorted(after.warnings - before.warnings):
        print(f"  {warning}")
    return is_same


def main() -> bool:
    binary, kernel = release_binary(), kernel_headers()
    packages = sys.argv[1:] or dkms_packages()
    results = [result for package in packages if (result := check(package, binary, kernel)) is not None]
    print(f"{len(packages)} packages, {kernel.name}: {len(results)} patched and built, {results.count(False)} broken")
    return bool(results) and all(results)


if __name__ == "__main__":
    raise SystemExit(0 if main() else 1)
