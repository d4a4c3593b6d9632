"""Converts Linux with `apply --review`, and compiles what could have broken, for x86-64 allmodconfig."""

import json
import os
import re
import subprocess
from collections import Counter
from pathlib import Path

from linux_tree import apt_install, linked_copy, release_binary

# They slow the build, or need more tools, and change no diagnostic that matters here.
DISABLED = ["KASAN", "UBSAN", "KCOV", "GCOV_KERNEL", "GCC_PLUGINS", "DEBUG_INFO_BTF", "WERROR"]
DIAGNOSTIC = re.compile(r"^(\S+?):\d+:\d+: ((?:fatal )?error|warning): (.*)$", re.MULTILINE)


def make(tree: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    command = ["make", "-s", f"-j{os.cpu_count()}", "ARCH=x86_64", "O=.build", *arguments]
    return subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False, env={**os.environ, "LC_ALL": "C"})


def configure(tree: Path) -> None:
    make(tree, "allmodconfig").check_returncode()
    switches = [word for name in DISABLED for word in ("--disable", name)]
    subprocess.run(["scripts/config", "--file", ".build/.config", *switches], cwd=tree, check=True)
    make(tree, "olddefconfig").check_returncode()


def grep(tree: Path, pattern: str) -> set[str]:
    search = ["grep", "-rlzP", "--include=*.c", "--exclude-dir=.build", pattern, "."]
    found = subprocess.run(search, cwd=tree, capture_output=True, text=True, check=False, env={**os.environ, "LC_ALL": "C"})
    if found.returncode > 1:
        raise SystemExit(found.stderr)
    return {name.removeprefix("./") for name in found.stdout.splitlines()}


def compiled_as(tree: Path, sources: set[str]) -> set[str]:
    """The same, with each file that is only built as part of a neighbour replaced by that neighbour."""
    includers: dict[str, set[str]] = {}
    for name in grep(tree, r'#\s*include "[\w-]+\.c"'):
        for included in re.findall(r'#\s*include "([\w-]+\.c)"', (tree / name).read_text("latin-1")):
            includers.setdefault(str(Path(name).with_name(included)), set()).add(name)

    def is_object(name: str) -> bool:
        makefile = (tree / name).with_name("Makefile")
        return makefile.exists() and re.search(rf"\b{Path(name).stem}\.o\b", makefile.read_text("latin-1")) is not None

    return {built for name in sources for built in ({name} if is_object(name) else includers.get(name, {name}))}


def sources_to_check(tree: Path, binary: Path) -> list[str]:
    """Converts the tree. Gives the touched files, and all that name a converted field in an atomic call."""
    listing = subprocess.run([binary, "list", "--format", "json"], cwd=tree, stdout=subprocess.PIPE, check=True)
    counters = [counter for counter in json.loads(listing.stdout)["counters"] if counter["verdict"] in ("convert", "review")]
    diff = subprocess.run([binary, "diff", "--review"], cwd=tree, stdout=subprocess.PIPE, check=True).stdout
    touched = set(re.findall(r"^\+\+\+ b/(\S+\.c)$", diff.decode("latin-1"), re.MULTILINE))
    subprocess.run([binary, "apply", "--review"], cwd=tree, stdout=subprocess.DEVNULL, check=True)
    fields = "|".join(sorted({counter["name"].rpartition(".")[2] for counter in counters}))
    naming = grep(tree, rf"\b(atomic|refcount)_\w+\s*\([^;{{}}]*?[>.&]({fields})\b")
    print(f"compile check: {len(counters)} counters converted, {len(touched)} .c files touched, {len(naming - touched)} more name a field")
    return sorted(name for name in compiled_as(tree, touched | naming) if not name.startswith(("tools/", "scripts/", "samples/")))


def build(tree: Path, sources: list[str]) -> tuple[set[str], str]:
    """The sources that gave an object, and what the compiler said."""
    make(tree, "modules_prepare").check_returncode()
    output = make(tree, "-k", *(name[:-1] + "o" for name in sources)).stderr
    built = {name for name in sources if (tree / ".build" / name).with_suffix(".o").exists()}
    return built, output


def run(binary: Path) -> bool:
    apt_install("build-essential", "flex", "bison", "bc", "libelf-dev", "libssl-dev")
    tree = linked_copy("converted")
    sources = [name for name in sources_to_check(tree, binary) if not re.match(r"arch/(?!x86/)", name)]
    configure(tree)
    built, output = build(tree, sources)
    diagnostics = Counter(DIAGNOSTIC.findall(output))
    print(f"  {diagnostics.total()} errors or warnings after the conversion")
    if diagnostics:
        untouched = linked_copy("untouched")
        configure(untouched)
        noisy = [name for name in sources if f"{name}:" in output]
        diagnostics -= Counter(DIAGNOSTIC.findall(build(untouched, noisy)[1]))
    for path, level, message in diagnostics:
        print(f"new {level}: {path}: {message}")
    print(f"  {len(built)} objects built; {len(sources) - len(built)} files give none for x86-64")
    print(f"  {diagnostics.total()} new errors or warnings (0 wanted)")
    return bool(built) and not diagnostics


if __name__ == "__main__":
    raise SystemExit(0 if run(release_binary()) else 1)
