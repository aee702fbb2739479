"""python -m experiments.fuzz COUNT [READER ...] gives each reader so many inputs, and lists the faults."""

import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from experiments.fuzz.readers import READERS, is_read


def main(count: int, readers: list[str]) -> int:
    faults: dict[str, str] = {}  # the first of each kind
    for reader in readers:
        outcomes, slowest = Counter[str](), (0.0, 0)
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(count):
                began = time.perf_counter()
                try:
                    outcomes["read" if is_read(reader, seed, Path(folder)) else "refused"] += 1
                except Exception as error:
                    outcomes["faults"] += 1
                    frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
                    last = next(frame for frame in reversed(frames) if "site-packages" not in frame.filename)
                    place = f"{Path(last.filename).name}:{last.lineno}"
                    faults.setdefault(place, f"{reader} {seed}, {place}: {error!r:.300}")
                slowest = (
                    max(slowest, (time.perf_counter() - began, seed)) if seed > 20 else slowest
                )  # past imports
        counts = ", ".join(f"{outcomes[word]:,} {word}" for word in ("read", "refused", "faults"))
        print(
            f"{reader:<12}{counts}; the slowest took {slowest[0]:.2f} s, with seed {slowest[1]}", flush=True
        )
    print(*faults.values(), sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:] or list(READERS)))
