"""Gets Debian's Linux source and makes scratch copies of it, outside the checkout."""

import os
import shutil
import subprocess
from pathlib import Path

PACKAGE = "linux-source-6.12"
REPOSITORY = Path(__file__).resolve().parent.parent


def work_folder() -> Path:
    """Where corpora are kept: $REFSHIFT_WORK, else the user's cache folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    folder = Path(os.environ.get("REFSHIFT_WORK", cache / "refshift"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def apt_install(*packages: str) -> None:
    """Installs those of the packages that are missing."""
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}"]
    missing = [
        package
        for package in packages
        if subprocess.run([*query, package], capture_output=True, check=False).stdout != b"installed"
    ]
    if missing:
        apt = ["apt-get"] if os.geteuid() == 0 else ["sudo", "apt-get"]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run([*apt, "install", "--yes", *missing], check=True)


def pristine() -> Path:
    """The unpacked tree. Nothing may write to it."""
    tree = work_folder() / PACKAGE
    if not tree.exists():
        apt_install(PACKAGE, "xz-utils")
        partial = work_folder() / "unpacking"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir()
        subprocess.run(["tar", "-xf", f"/usr/src/{PACKAGE}.tar.xz", "-C", partial], check=True)
        (partial / PACKAGE).rename(tree)
        partial.rmdir()
    return tree


def linked_copy(name: str) -> Path:
    """A fresh copy made of hard links: replace its files, never write into them."""
    copy = work_folder() / name
    shutil.rmtree(copy, ignore_errors=True)
    subprocess.run(["cp", "-al", pristine(), copy], check=True)
    return copy


def release_binary() -> Path:
    """$REFSHIFT if it is set, else this checkout's release build."""
    if chosen := os.environ.get("REFSHIFT"):
        return Path(chosen).resolve()
    target = REPOSITORY / "target"
    build = ["cargo", "build", "--release", "--locked", "--target-dir", str(target)]
    subprocess.run(build, cwd=REPOSITORY, check=True)
    return target / "release" / "refshift"
