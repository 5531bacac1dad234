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
    from lattice_earley.training.em import train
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
    "train",
]

# Imported on first use, so that `--help` needs neither NumPy nor Numba.
_HOMES = {
    "Chart": "search.chart",
    "Grammar": "grammar.rules",
    "Hypothesis": "search.hypothesis",
    "Lattice": "automata.lattice",
    "Parser": "parser",
    "Rule": "grammar.rules",
    "Scales": "automata.lattice",
    "Tree": "tree",
    "Word": "grammar.rules",
    "read_lattices": "formats.lattices",
    "train": "training.em",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
