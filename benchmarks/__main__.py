"""Run the benchmarks and print their table. A new benchmark is one entry of BENCHMARKS."""

import argparse
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.comparison import (
    Comparison,
    PeerError,
    PeerMissing,
    Row,
    Skipped,
    describe_machine,
    progress,
    table,
    table_of_states,
)

BUILD = Path(__file__).parents[1] / "build" / "benchmarks"

# In the order of the table. Each is MODULE.FUNCTION, or a MODULE whose function is `measure`.
# It yields rows, given a directory of its own that outlives the run, and whether to be quick.
BENCHMARKS = (
    "layers.dense_layer",
    "layers.hertz_layer",
    "layers.shaken_layer",
    "layers.wide_sizes",
    "hard_spheres",
    "fluidised_bed",
    "periodic_les",
    "ranks",
    "whole_runs.scaling",
    "whole_runs.rank_memory",
    "whole_runs.vibrated_bed",
    "whole_runs.real_glass",
    "fine_mesh",
    "limits",
)


def main() -> int:
    """Exit with 1 if a peer fails or two codes end in different states; a slow row is no error."""
    names = {entry.rpartition(".")[2].replace("_", "-"): entry for entry in BENCHMARKS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}")
    parser.add_argument("--small", action="store_true", help="a quick trial; ratios mean little")
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(names)):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(names)}")

    rows: list[Row] = []
    has_failed = False
    for name in options.names or names:
        try:
            for row in _measure(names[name], BUILD / name, options.small):
                progress(" | ".join(filter(None, row.cells().values())))
                rows.append(row)
        except PeerError as error:
            progress(f"Skipping {name}: {error}")
            rows.append(Skipped(name, str(error)))
            has_failed |= not isinstance(error, PeerMissing)

    comparisons = [row for row in rows if isinstance(row, Comparison)]
    if comparisons:
        print(table_of_states(comparisons), end="\n\n")
    print(describe_machine() + (", at a small size" if options.small else ""), end="\n\n")
    print(table(rows))
    return int(has_failed or not all(comparison.agrees for comparison in comparisons))


def _measure(entry: str, directory: Path, small: bool) -> Iterator[Row]:
    directory.mkdir(parents=True, exist_ok=True)
    module, _, function = entry.partition(".")
    measure = getattr(importlib.import_module(f"benchmarks.{module}"), function or "measure")
    return measure(directory, small)


if __name__ == "__main__":
    sys.exit(main())
