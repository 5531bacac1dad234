"""`python -m benchmarks --data FOLDER [NAME...]` runs all the benchmarks, or those named."""

import argparse
import ast
import pkgutil
from importlib import import_module
from pathlib import Path

HELPERS = ("__main__", "timing")
NEEDS_NO_DATA = "generated"


def _subject(name: str) -> str:
    """Read from the source, since a benchmark may import peers that are not installed."""
    source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
    return str(ast.get_docstring(ast.parse(source))).splitlines()[0]


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    names = sorted(set(names).difference(HELPERS), key=lambda name: (name != "baselines", name))
    options = argparse.ArgumentParser(prog="python -m benchmarks")
    options.add_argument("--data", type=Path, default=Path("../shared"), help="the data and the baselines")
    options.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    given = options.parse_args()
    if unknown := set(given.names).difference(names):
        options.error(f"no benchmark is called {', '.join(unknown)}")
    if not (has_data := (given.data / "baseline").is_dir()):
        if needy := set(given.names).difference([NEEDS_NO_DATA]):
            options.error(f"{given.data} does not hold the data for {', '.join(sorted(needy))}")
        given.names = [NEEDS_NO_DATA]
    for name in given.names or names:
        print(f"\n## {name}: {_subject(name)}\n", flush=True)
        import_module(f"benchmarks.{name}").run(given.data.resolve())
    if not has_data:
        print(
            f"\n{given.data} does not hold the data that docs/performance.md lists. With it, these run too:\n"
        )
        for name in names:
            if name != NEEDS_NO_DATA:
                print(f"- {name}: {_subject(name)}")


if __name__ == "__main__":
    main()
