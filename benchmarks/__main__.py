"""Run the named benchmarks, or all, print their tables and write them to reports/timings/."""

import argparse
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from pvlab.parallel import thread_count

TOPICS = (
    "fitting",
    "forward",
    "startup",
    "module",
    "datasheet",
    "reading",
    "folder",
    "nrel",
    "streaming",
    "coverage",
    "double",
    "circuit",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(TOPICS)}")
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"unknown topic {', '.join(sorted(unknown))}; choose from {', '.join(TOPICS)}")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "pvlib", "odrpack")
    )
    print(f"{platform.machine()}, {thread_count()} cores, Python {platform.python_version()}, {packages}")
    folder = Path(__file__).parents[1] / "reports" / "timings"
    folder.mkdir(parents=True, exist_ok=True)
    for topic in topics:
        table = import_module(f"benchmarks.{topic}").run()
        table.to_csv(folder / f"benchmark_{topic}.csv", index=False)
        print(f"\n{topic}\n{table.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
