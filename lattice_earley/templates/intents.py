"""Intents and their sentences, as a grammar with holes for the lists."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.annotations import Action, Annotations, Hole
from lattice_earley.grammar.rules import Grammar, Word
from lattice_earley.templates import weights
from lattice_earley.templates.contexts import Context, Demands, contradicts, supplied_by
from lattice_earley.templates.expressions import Expressions, Node
from lattice_earley.templates.lowering import Lowering, Side

START = "intent<0>"
MAX_SKIPS = 4
"""In a row. With a bound, the grammar has no loops."""


class Block(NamedTuple):
    """Sentences of one intent that share their fixed slots and their demands on the context."""

    intent: str
    sentences: Sequence[Node]
    slots: Mapping[str, Any] = {}
    requires: Context = {}
    excludes: Context = {}


class Templates(NamedTuple):
    expressions: Expressions
    blocks: Sequence[Block]
    annotations: Annotations
    """The syntax and the settings."""
    language: str | None = None
    source: str | None = None

    def grammar(self, context: Context, start: str | None = None) -> Grammar:
        """With the sentences that this context allows, or with those of the intent `start` alone."""
        intents = sorted({block.intent for block in self.blocks if block.sentences})
        if start not in (None, *intents):
            raise GrammarError(f"{start} is none of the intents {', '.join(intents)}", self.source)
        blocks = [block for block in self.blocks if block.sentences and start in (None, block.intent)]
        try:
            return _Compiler(self, context).grammar(sorted(blocks, key=lambda block: block.intent))
        except RecursionError:
            raise GrammarError("the templates are nested too deeply", self.source) from None
        except ValueError as error:
            raise GrammarError(str(error), self.source) from None


class _Compiler:
    def __init__(self, templates: Templates, context: Context) -> None:
        self._templates, self._context = templates, context
        self._lowering = Lowering(templates.expressions, "part", weights.LITERAL_LETTER)
        self._holes: dict[str, Hole] = {}
        self._demands: dict[str, Demands] = {}
        self._n_sentences = 0

    def grammar(self, blocks: Sequence[Block]) -> Grammar:
        lowering, templates, openings = self._lowering, self._templates, list[Side]([()])
        if skips := self._skips():
            lowering.allow_skips(skips)
            openings.append((skips,))
        intents: dict[str, list[tuple[Side, float]]] = {}
        for block in blocks:
            if name := self._block(block):
                intents.setdefault(block.intent, []).extend(((*before, name), 0.0) for before in openings)
        if not intents:
            why = (
                "no template can match in this context (see --context)" if blocks else "there is no template"
            )
            raise GrammarError(why, templates.source)
        for intent, sides in intents.items():
            lowering.define(sides, Action(intent=intent), intent)
        rules = lowering.used_rules([lowering.define((((intent,), 0.0) for intent in intents), name=START)])
        used = {symbol for rule in rules for symbol in rule.rhs}
        holes = {name: hole for name, hole in self._holes.items() if name in used}
        return Grammar(
            rules,
            START,
            hidden=[START, *(symbol for symbol in used if isinstance(symbol, str))],
            source=templates.source,
            language=templates.language,
            annotations=replace(templates.annotations, holes=holes).merged([lowering.annotations()]),
        )

    def _skips(self) -> str | None:
        settings, define = self._templates.annotations, self._lowering.define
        phrases = (tuple(map(Word, self._templates.expressions.words(text))) for text in settings.skip_words)
        sides = [(phrase, weights.SKIP_WORD * len(phrase)) for phrase in dict.fromkeys(phrases) if phrase]
        if not sides:
            return None
        self._lowering.joining.update(w.text for side, _ in sides for w in side if w.text.endswith("'"))
        one = several = define(sides)
        for _ in range(MAX_SKIPS - 1):
            several = define([((one,), 0.0), ((one, several), 0.0)])
        self._lowering.actions[several] = Action(skipped=True)
        return several

    def _block(self, block: Block) -> str | None:
        if contradicts(self._context, block.requires, block.excludes):
            return None
        kind = repr((block.requires, block.excludes))
        if kind not in self._demands:
            self._demands[kind] = Demands(self._lowering, self._holes, block.requires, block.excludes)
        given = supplied_by(self._context, tuple(block.requires))
        needed = tuple(key for key in block.requires if key not in given)
        sides: dict[Side, float] = {}
        for sentence in block.sentences:
            self._n_sentences += 1
            for side in self._lowering.sides(sentence):
                for copy in self._demands[kind].meeting(side, needed):
                    sides.setdefault(copy, weights.LATER_SENTENCE * self._n_sentences)
        return self._lowering.define(sides.items(), self._action(block)) if sides else None

    def _action(self, block: Block) -> Action | None:
        copies = {
            key: wanted["slot"] if isinstance(wanted["slot"], str) else key
            for key, wanted in block.requires.items()
            if isinstance(wanted, dict) and wanted.get("slot")
        }
        if not copies:
            return Action(fixed=dict(block.slots)) if block.slots else None
        given = {key: self._context[key] for key in copies if key in self._context}
        return Action(fixed=dict(block.slots), copies=copies, context=given)
