"""Measures tree-sitter-c on just the functions of Linux that make an atomic call.

This is the least that a design built on it would have to parse.
Needs `pip install tree-sitter tree-sitter-c`.
"""

import importlib
import re
import time

from linux_tree import pristine

ATOMIC_CALL = re.compile(rb"\batomic(?:64|_long)?_(?:read|set|inc|dec|add|sub|fetch|xchg|cmpxchg|try)\w*\(")


def functions_with_atomic_calls(source: bytes) -> list[bytes]:
    """Cuts functions out by the kernel's layout: braces in the first column."""
    found = []
    for body in re.finditer(rb"^\{$.*?^\}", source, re.MULTILINE | re.DOTALL):
        if ATOMIC_CALL.search(body[0]):
            found.append(b"void f(void)\n" + body[0])
    return found


def main() -> None:
    tree_sitter = importlib.import_module("tree_sitter")
    grammar = importlib.import_module("tree_sitter_c")
    parser = tree_sitter.Parser(tree_sitter.Language(grammar.language()))
    sources = (path.read_bytes() for path in pristine().rglob("*.[ch]") if path.is_file())
    functions = [f for source in sources if b"atomic" in source for f in functions_with_atomic_calls(source)]
    start = time.process_time()
    with_errors = [f for f in functions if parser.parse(f).root_node.has_error]
    seconds = time.process_time() - start
    calls = sum(len(ATOMIC_CALL.findall(f)) for f in functions)
    calls_near_errors = sum(len(ATOMIC_CALL.findall(f)) for f in with_errors)
    megabytes = sum(map(len, functions)) / 1e6
    print(f"{len(functions)} functions, {megabytes:.1f} MB, {seconds:.1f} s of CPU")
    print(f"{calls_near_errors} of {calls} atomic calls are in functions with error nodes")


if __name__ == "__main__":
    main()
