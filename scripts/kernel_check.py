"""Gets Linux 6.12 from apt, then runs the round trip and the compile check."""

import compile_check
import round_trip
from linux_tree import release_binary

if __name__ == "__main__":
    binary = release_binary()
    results = [round_trip.run(binary), compile_check.run(binary)]
    raise SystemExit(0 if all(results) else 1)
