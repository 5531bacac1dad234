"""`python -m benchmarks --data FOLDER [NAME...]` runs all the benchmarks, or those named."""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

HELPERS = ("__main__", "timing")


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    names = sorted(set(names).difference(HELPERS), key=lambda name: (name != "baselines", name))
    options = argparse.ArgumentParser(prog="python -m benchmarks")
    options.add_argument("--data", type=Path, default=Path("../shared"), help="the data and the baselines")
    options.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    given = options.parse_args()
    if unknown := set(given.names).difference(names):
        options.error(f"no benchmark is called {', '.join(unknown)}")
    if not (given.data / "baseline").is_dir():
        options.error(f"{given.data} does not hold the benchmark data; see docs/performance.md")
    for name in given.names or names:
        module = import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {str(module.__doc__).splitlines()[0]}\n", flush=True)
        module.run(given.data.resolve())


if __name__ == "__main__":
    main()
