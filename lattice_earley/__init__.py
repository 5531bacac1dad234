"""Exact probabilistic Earley parsing of word lattices and stochastic grammars.

The names in `__all__` are the public API; the modules below this package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lattice_earley.automata.lattice import Lattice, Scales
    from lattice_earley.errors import (
        DivergenceError,
        GrammarError,
        GrammarWarning,
        InputError,
        LatticeEarleyError,
        LimitError,
    )
    from lattice_earley.formats.lattices import read_lattices
    from lattice_earley.grammar.rules import Grammar, Rule, Word
    from lattice_earley.parser import Parser
    from lattice_earley.search.chart import Chart
    from lattice_earley.search.hypothesis import Hypothesis
    from lattice_earley.tree import Tree

__version__ = "0.1.0"

__all__ = [
    "Chart",
    "DivergenceError",
    "Grammar",
    "GrammarError",
    "GrammarWarning",
    "Hypothesis",
    "InputError",
    "Lattice",
    "LatticeEarleyError",
    "LimitError",
    "Parser",
    "Rule",
    "Scales",
    "Tree",
    "Word",
    "read_lattices",
]

# Searched in order on first use, so that `--help` imports neither NumPy nor Numba.
_HOMES = (
    "errors",
    "tree",
    "grammar.rules",
    "automata.lattice",
    "search.hypothesis",
    "formats.lattices",
    "search.chart",
    "parser",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
