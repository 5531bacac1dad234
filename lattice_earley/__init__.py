"""Exact probabilistic Earley parsing of word lattices and stochastic grammars.

The public API is the names in `__all__`, as docs/api.md describes them. The modules below are not.
"""

TYPE_CHECKING = False  # importing `typing` would lengthen the moment in which Ctrl-C prints a traceback

if TYPE_CHECKING:
    from typing import Any

    from lattice_earley.automata.pushdown_pynini import from_pdt, to_pdt
    from lattice_earley.charts.chart import Chart
    from lattice_earley.charts.lattice_chart import LatticeChart
    from lattice_earley.charts.repair.costs import EditCosts
    from lattice_earley.core.errors import (
        DivergenceError,
        GrammarError,
        GrammarWarning,
        InputError,
        InputWarning,
        LatticeEarleyError,
        LimitError,
    )
    from lattice_earley.core.hypothesis import Hypothesis
    from lattice_earley.core.tree import Tree
    from lattice_earley.earley.incremental import State
    from lattice_earley.emissions.chart import EmissionChart
    from lattice_earley.emissions.parser import EmissionStream
    from lattice_earley.formats.inputs.utterances import read_inputs, read_lattices
    from lattice_earley.formats.templates.lists import read_lists
    from lattice_earley.formats.text.penn import read_trees
    from lattice_earley.formats.writing.lattice_writer import write_lattices
    from lattice_earley.grammar.rules import Grammar, Rule, Word
    from lattice_earley.guide.guide import Guide, GuideState
    from lattice_earley.guide.logits import GuideLogitsProcessor
    from lattice_earley.lattice.emissions import Emissions
    from lattice_earley.lattice.lattice import Lattice, Scales
    from lattice_earley.lattice.tokens import Tokens
    from lattice_earley.models.speech_model import SpeechModel
    from lattice_earley.parser import Parser
    from lattice_earley.speech.recognition import recognize
    from lattice_earley.speech.rescoring import rescore
    from lattice_earley.speech.results import Recognition
    from lattice_earley.speech.tuning import Tuning, tune
    from lattice_earley.training.em import train
    from lattice_earley.training.treebank import induce

__version__ = "0.1.0"

__all__ = [
    "Chart",
    "DivergenceError",
    "EditCosts",
    "EmissionChart",
    "EmissionStream",
    "Emissions",
    "Grammar",
    "GrammarError",
    "GrammarWarning",
    "Guide",
    "GuideLogitsProcessor",
    "GuideState",
    "Hypothesis",
    "InputError",
    "InputWarning",
    "Lattice",
    "LatticeChart",
    "LatticeEarleyError",
    "LimitError",
    "Parser",
    "Recognition",
    "Rule",
    "Scales",
    "SpeechModel",
    "State",
    "Tokens",
    "Tree",
    "Tuning",
    "Word",
    "from_pdt",
    "induce",
    "read_inputs",
    "read_lattices",
    "read_lists",
    "read_trees",
    "recognize",
    "rescore",
    "to_pdt",
    "train",
    "write_lattices",
    "tune",
]

# Imported on first use, so that `--help` needs neither NumPy nor Numba.
_HOMES = {
    "Chart": "charts.chart",
    "EditCosts": "charts.repair.costs",
    "EmissionChart": "emissions.chart",
    "EmissionStream": "emissions.parser",
    "Emissions": "lattice.emissions",
    "Grammar": "grammar.rules",
    "Guide": "guide.guide",
    "GuideLogitsProcessor": "guide.logits",
    "GuideState": "guide.guide",
    "Hypothesis": "core.hypothesis",
    "Lattice": "lattice.lattice",
    "LatticeChart": "charts.lattice_chart",
    "Parser": "parser",
    "Recognition": "speech.results",
    "Rule": "grammar.rules",
    "Scales": "lattice.lattice",
    "SpeechModel": "models.speech_model",
    "State": "earley.incremental",
    "Tokens": "lattice.tokens",
    "Tree": "core.tree",
    "Word": "grammar.rules",
    "from_pdt": "automata.pushdown_pynini",
    "induce": "training.treebank",
    "read_inputs": "formats.inputs.utterances",
    "read_lattices": "formats.inputs.utterances",
    "read_lists": "formats.templates.lists",
    "read_trees": "formats.text.penn",
    "recognize": "speech.recognition",
    "rescore": "speech.rescoring",
    "tune": "speech.tuning",
    "Tuning": "speech.tuning",
    "to_pdt": "automata.pushdown_pynini",
    "train": "training.em",
    "write_lattices": "formats.writing.lattice_writer",
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'core.errors')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
