"""Back-off n-gram models in ARPA format, read as a stream."""

from __future__ import annotations

import math
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager

import numpy as np

from lattice_earley.core.errors import GrammarError, GrammarWarning
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.opener import Stream, check_size
from lattice_earley.grammar.rules import UNKNOWN_WORD
from lattice_earley.ngram.building import MAX_NGRAMS, TrieBuilder
from lattice_earley.ngram.model import SENTENCE_END, SENTENCE_START, NgramModel
from lattice_earley.ngram.scanner import Lexicon, make_lexicon, scan

_LN_10 = math.log(10)
_BATCH = 1 << 16  # n-grams
_WORTH_A_BAR = 1_000_000  # n-grams
_LARGEST = 1e30  # a weight beyond this is infinite, or would be in a sum of single floats
_COUNT = re.compile(rb"(?i)ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_SECTION = re.compile(rb"(?i)\\(\d{1,9})-grams\s*:?")
_NUMBER = re.compile(rb"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_OTHER_FORMS = {
    rb"mmap lm http": "a KenLM binary; give the ARPA file that build_binary made it from",
    rb"Trie Language Model|.{4}Darpa Trigram LM": "a Sphinx binary; sphinx_lm_convert -ofmt arpa converts it",
    rb"SRILM_BINARY_NGRAM": "an SRILM binary; ngram -lm FILE -write-lm OUT converts it",
    rb"\s*([iq]ARPA|Q?blmtI?)\s": "in a form of IRSTLM's own; compile-lm --text=yes FILE OUT converts it",
    rb"\0B<ConstArpaLm>": "a Kaldi binary; give the ARPA file that arpa-to-const-arpa made it from",
}


def read_arpa(source: GrammarSource) -> NgramModel:
    stream = source.stream()
    for opening, what in _OTHER_FORMS.items():
        if re.match(opening, stream.peek(64), re.DOTALL):
            raise GrammarError(f"only ARPA text can be read, and this n-gram model is {what}", source.name)
    if source.start:
        raise GrammarError("an n-gram model has no start symbol to choose", source.name)
    return _Reader(stream.as_text(source.encoding), source.name).read()


class _Lines:
    """A stream as blocks of whole lines. `at` is where the next line begins in `block`."""

    def __init__(self, stream: Stream) -> None:
        self._chunks, self._source = stream.chunks(), stream.source
        self.block, self.at = bytearray(), 0
        self._rest, self._n_before = bytearray(), 0

    @property
    def number(self) -> int:
        """Of the line last read."""
        return self._n_before + self.block.count(b"\n", 0, self.at)

    def has_more(self) -> bool:
        while self.at == len(self.block):
            chunk = next(self._chunks, None)
            if chunk is None and not self._rest:
                return False
            self._rest += chunk or b"\n" * (chunk is None)
            check_size(len(self._rest), self._source)
            if end := self._rest.rfind(b"\n", -len(chunk or b"\n")) + 1:
                self._n_before = self.number
                self.block, self._rest, self.at = self._rest[:end], self._rest[end:], 0
        return True

    def take(self) -> bytes | None:
        """The next line that is not blank, stripped."""
        while self.has_more():
            start, self.at = self.at, self.block.index(b"\n", self.at) + 1
            if line := bytes(self.block[start : self.at]).strip():
                return line
        return None


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """Shows a bar for a large model, on a terminal."""
    if total < _WORTH_A_BAR or not (sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(file=sys.stderr), auto_refresh=False, transient=True) as bar:
        task = bar.add_task(f"loading {total:,} n-grams", total=total)
        yield lambda more: bar.update(task, advance=more, refresh=True)


def _shown(text: bytes) -> str:
    return repr(text[:60].decode(errors="replace") + "..." * (len(text) > 60))


class _Reader:
    def __init__(self, stream: Stream, name: str | None) -> None:
        self._lines, self._name = _Lines(stream), name
        self._line: bytes | None = None
        """The line that ended the last section."""
        self._numbers: dict[bytes, int] = {}
        self._faults: dict[str, tuple[int, str]] = {}
        """How often each occurred, and an example."""

    def _error(self, cause: str) -> GrammarError:
        return GrammarError(cause, self._name, self._lines.number or None)

    def _note(self, fault: str, count: int = 1, example: bytes = b"") -> None:
        if count and fault not in self._faults:
            shown = f", first {_shown(example)} in line {self._lines.number}" if example else ""
            self._faults[fault] = 0, shown
        if count:
            self._faults[fault] = self._faults[fault][0] + count, self._faults[fault][1]

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._name}: {message}" if self._name else message, GrammarWarning, stacklevel=2)

    def read(self) -> NgramModel:
        declared = self._read_header()
        with _progress(sum(declared)) as advance:
            self._open_section(1, declared)
            spellings, numbers, count = self._read_unigrams()
            advance(count)
            builder = TrieBuilder(*self._natural(numbers), len(declared))
            lexicon, counts = make_lexicon(spellings), [count]
            self._close_section(counts, declared)
            for length in range(2, len(declared) + 1):
                opened = self._open_section(length, declared)
                counts.append(self._read_section(length, lexicon, builder, advance) if opened else 0)
                self._close_section(counts, declared)
                builder.finish_level()
            self._check_end(len(declared))
            tables = builder.finish()
        self._note("n-grams given again, where the first counts", builder.n_repeated)
        words = self._decoded(spellings)
        for fault, (count, example) in self._faults.items():
            self._warn(f"{fault}: {count:,}{example}")
        return NgramModel(tables, words, counts, source=self._name)

    def _read_header(self) -> list[int]:
        """The declared number of n-grams of each length. Any text may come first."""
        while (line := self._lines.take()) is None or line.lower() != b"\\data\\":
            if line is None:
                raise GrammarError("an ARPA file has a line \\data\\, and this one has none", self._name)
        declared: list[int] = []
        while (line := self._lines.take()) is not None and not line.startswith(b"\\"):
            match = _COUNT.fullmatch(line)
            if not match or int(match[1]) != len(declared) + 1:
                raise self._error(f"expected 'ngram {len(declared) + 1}=COUNT', but found {_shown(line)}")
            declared.append(int(match[2]))
        self._line = line
        if not declared:
            raise self._error("expected 'ngram 1=COUNT' after \\data\\")
        if sum(declared) > MAX_NGRAMS:
            raise self._error(f"a model may have at most {MAX_NGRAMS:,} n-grams; prune this one")
        return declared

    def _open_section(self, length: int, declared: list[int]) -> bool:
        """False for an empty section that was left out."""
        match = _SECTION.fullmatch(self._line or b"")
        if match and int(match[1]) == length:
            return True
        if length > 1 and not declared[length - 1]:
            return False
        found = "the file ends" if self._line is None else f"found {_shown(self._line)}"
        raise self._error(f"expected \\{length}-grams:, but {found}")

    def _close_section(self, counts: list[int], declared: list[int]) -> None:
        length = len(counts)
        if counts[-1] == declared[length - 1]:
            return
        cause = f"the header declares {declared[length - 1]:,} {length}-grams, but there are {counts[-1]:,}"
        if self._line is None:
            raise self._error(f"truncated: {cause}")
        self._warn(cause)

    def _check_end(self, order: int) -> None:
        if self._line is None:
            self._warn("the line \\end\\ is missing, so the last n-gram may be cut short")
        elif self._line.lower() != b"\\end\\":
            raise self._error(f"expected \\end\\ after the {order}-grams, but found {_shown(self._line)}")
        # Reading on also verifies a gzip file's checksum.
        elif (line := self._lines.take()) is not None:
            self._warn(f"what follows \\end\\ is ignored, from {_shown(line)} in line {self._lines.number}")

    def _next_entry(self, length: int) -> tuple[list[bytes], tuple[float, float]] | None:
        """An n-gram's words and its two log10 weights, or None at the end of the section."""
        line = self._line = self._lines.take()
        if line is None or line.startswith(b"\\"):
            return None
        fields = line.split()
        if not length < len(fields) <= length + 2:
            cut = "" if self._lines.has_more() else "; the file seems truncated"
            raise self._error(
                f"a {length}-gram is a log probability, {length} word{'s' * (length > 1)} and perhaps a "
                f"back-off weight, but found {_shown(line)}{cut}"
            )
        backoff = self._number(fields[-1]) if len(fields) > length + 1 else 0.0
        return fields[1 : length + 1], (self._number(fields[0]), backoff)

    def _number(self, text: bytes) -> float:
        if not _NUMBER.fullmatch(text) or (value := float(text)) > _LARGEST:
            raise self._error(f"expected the base-10 logarithm of a weight, but found {_shown(text)}")
        return value if value > -_LARGEST else -math.inf

    def _read_unigrams(self) -> tuple[list[bytes], np.ndarray, int]:
        """The spellings, with the end and the start of a sentence last, their weights, and the lines read."""
        entries: dict[bytes, tuple[float, float]] = {}
        count = 0
        while entry := self._next_entry(1):
            (word,), numbers = entry
            if word in entries:
                self._note("n-grams given again, where the first counts", example=word)
            entries.setdefault(word, numbers)
            count += 1
        end, start = (_spelled(marker, entries) for marker in (SENTENCE_END, SENTENCE_START))
        if end not in entries and self._line is not None:
            raise self._error(f"the 1-grams lack {SENTENCE_END}, so no sentence can end")
        for marker in (end, start):
            entries[marker] = entries.pop(marker, (-math.inf, 0.0))
        self._numbers = {word: number for number, word in enumerate(entries)}
        return list(entries), np.array(list(entries.values())), count

    def _read_section(
        self, length: int, lexicon: Lexicon, builder: TrieBuilder, advance: Callable[[int], None]
    ) -> int:
        batch = max(4 * _BATCH // length, 1)
        rows, numbers, lines = np.empty((batch, length), np.int32), np.empty((batch, 2)), self._lines
        count = size = 0
        is_over = False
        while not is_over:
            if lines.has_more():
                lines.at, size = scan(lines.block, lines.at, lexicon, rows, numbers, size)
            if size < batch and (lines.at < len(lines.block) or not lines.has_more()):
                if (entry := self._next_entry(length)) is None:
                    is_over = True
                elif lacking := [word for word in entry[0] if word not in self._numbers]:
                    self._note("n-grams skipped for a word that is no 1-gram", example=lacking[0])
                    count += 1
                else:
                    rows[size], numbers[size] = [self._numbers[word] for word in entry[0]], entry[1]
                    size += 1
            if size == batch or is_over:
                builder.add(rows[:size], *self._natural(numbers[:size]))
                advance(size)
                count, size = count + size, 0
        return count

    def _natural(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._note("probabilities above 1, used as written", int((numbers[:, 0] > 1e-4).sum()))
        return (numbers[:, 0] * _LN_10).astype(np.float32), (numbers[:, 1] * _LN_10).astype(np.float32)

    def _decoded(self, spellings: list[bytes]) -> list[str]:
        """In NFC, as inputs are, unless that would make two words one."""
        words = []
        for spelling in spellings:
            try:
                words.append(spelling.decode())
            except UnicodeDecodeError:
                words.append(spelling.decode("latin-1"))
                self._note("words that are not UTF-8, read as Latin-1 (--encoding names another)")
        taken = set(words)
        for number, word in enumerate(words):
            if not word.isascii() and (composed := unicodedata.normalize("NFC", word)) not in taken:
                taken.add(composed)
                words[number] = composed
        words[-2:] = SENTENCE_END, SENTENCE_START
        if (unknown := self._numbers.get(_spelled(UNKNOWN_WORD, self._numbers))) is not None:
            words[unknown] = UNKNOWN_WORD
        return words


def _spelled(marker: str, vocabulary: Container[bytes]) -> bytes:
    """A marker as this file writes it: some tools have it in capitals."""
    lower, upper = marker.encode(), marker.upper().encode()
    return upper if upper in vocabulary and lower not in vocabulary else lower
