"""Every format that an INPUT may have. To add one, write its module and a line in REGISTRY.

The module has `split(stream, options)`, which cheaply cuts a file into entries, one an utterance. Each entry
names the function that reads it, so that the heavy work can be done in another process. No module is
imported until a file needs it, so `--help` stays quick.
"""

from __future__ import annotations

import re
from importlib import import_module
from typing import Any, NamedTuple

FST_MAGIC = (2125659606).to_bytes(4, "little")
FAR_MAGICS = ((2125656924).to_bytes(4, "little"), (5656924).to_bytes(4, "little"))
FLOAT = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:inf(?:inity)?))"


class Format(NamedTuple):
    """A file is known by its `magic`, else by its `opening`, else by being `probed`. The first row wins."""

    name: str
    module: str
    """Below `lattice_earley.formats`."""
    endings: str = ""
    """Parted by spaces. They are cut from a file's name to make its id, and never decide its format."""
    magic: bytes | None = None
    """A pattern for the first bytes. The stream then goes undecoded to `split_binary`, or else to `split`."""
    opening: str | None = None
    """A pattern for the first text. The stream then goes to `split` in UTF-8, with plain line ends."""
    probed: bool = False
    """Whether to ask the module's `recognises(head)`, where no pattern is enough."""
    options: tuple[str, ...] = ()
    """The fields of ReadOptions that only some formats heed, and this one does."""
    side_files: str | None = None
    """A pattern for the names of files that lie beside this format's in a folder, and are no inputs."""

    def code(self) -> Any:
        return import_module(f"lattice_earley.formats.{self.module}")


_COMMENTS = r"(?:[ \t]*+(?:#.*+)?\n)*+[ \t]*+"
_SLF = (
    rf"{_COMMENTS}(?:(?:\w++=\S*+\s++){_COMMENTS})*?"
    r"(?:VERSION|V|UTTERANCE|U|SUBLAT|S|NODES|N|LINKS|L|I|J|start|end|base|lmname|(?:lm|ac)scale|wdpenalty)"
    r"=[^\s>]"
)
_KALDI_MAGIC = rb"\S++ (?:\0B)?" + re.escape(FST_MAGIC)
# A key, and on one of the next three lines a pair of costs.
_KALDI = (
    rf"\s*+\S++[ \t]*+\n(?:\s*+\d.*+\n){{0,2}}?\s*+\d++[ \t](?:.*[ \t])?{FLOAT},{FLOAT}(?:,[\d_]*+)?[ \t]*\n"
)
_MESH = (
    rf"{_COMMENTS}(?:name[ \t].*\n\s*)?"
    r"(?:numaligns\s+\d+\s|align\s+0\s+\S+\s+[\d.]|version\s+[12]\s+(?:name|initial)\s)"
)
_SAUSAGE = rf"{_COMMENTS}\S+[ \t]+\[[ \t]+(?:\S+[ \t]+{FLOAT}[ \t]+)++\]"
_SPHINX = rf"{_COMMENTS}(?:Frames\s+\d+\s*\n|Nodes\s+\d+\s+\(NODEID)"
_FST_OPTIONS = ("fst_kind", "side", "scores")
_MATRIX_OPTIONS = ("tokens", "blank", "frame_shift")
_MODEL_FILES = (
    r"(?:vocab|tokenizer|added_tokens|special_tokens_map|(?:\w+_)?config)\.json|tokens\.txt"
    r"|(?:tokenizer|bpe)\.(?:model|vocab)"
)

REGISTRY = (
    Format("npy", "emissions.npy", "npy", rb"\x93NUMPY", options=_MATRIX_OPTIONS, side_files=_MODEL_FILES),
    Format("npz", "emissions.npz", "npz", rb"PK\x03\x04", options=_MATRIX_OPTIONS),
    Format(
        "safetensors", "emissions.safetensors", "safetensors", rb"(?s:.{4})\0{4}\{", options=_MATRIX_OPTIONS
    ),
    Format(
        "kaldi-matrix",
        "emissions.kaldi",
        "mat",
        rb"(?:\S++ )?\0B(?:[FDC]M |CM[23] )",
        rf"\s*+(?:\S++[ \t]++)?\[[ \t]*+\n[ \t]*+(?:{FLOAT}|-?nan)[ \t]",
        options=_MATRIX_OPTIONS,
    ),
    Format(
        "slf",
        "lattices.slf",
        "slf lat lattice htk wdnet",
        rb"(?=(?:[^~]*+~)+?(?<=\n[IJ]~))" + _SLF.encode(),
        _SLF,
    ),
    Format("sphinx", "lattices.sphinx", opening=_SPHINX, options=("frame_shift",)),
    Format("mesh", "lattices.mesh", "mesh wlat", opening=_MESH),
    Format("pfsg", "lattices.pfsg", "pfsg", opening=rf"{_COMMENTS}name\s+\S+\s+nodes\s+\d+\s"),
    Format("sausage", "kaldi.sausages", "sau", rb"\S++ \0B\x04", _SAUSAGE),
    Format("plf", "lattices.plf", "plf", probed=True, options=("scores",)),
    Format("grammar", "inputs.grammar", probed=True),
    Format("scp", "kaldi.script", probed=True, options=(*_FST_OPTIONS, *_MATRIX_OPTIONS)),
    Format(
        "srilm-nbest", "text.srilm_nbest", "score", opening=rf"{_COMMENTS}NBestList[12]\.0\s", probed=True
    ),
    Format("kaldi", "kaldi.archive", "ark lats", _KALDI_MAGIC, _KALDI, True, (*_FST_OPTIONS, "frame_shift")),
    Format("kaldi-nbest", "kaldi.ranks", magic=_KALDI_MAGIC, options=(*_FST_OPTIONS, "frame_shift")),
    Format(
        "openfst",
        "kaldi.openfst",
        "fst fsa far att",
        magic=b"|".join(map(re.escape, (FST_MAGIC, *FAR_MAGICS))),
        probed=True,
        options=(*_FST_OPTIONS, "frame_shift"),
    ),
    Format("nbest", "text.nbest", "nbest tsv", probed=True, options=("scores",)),
    Format("text", "text.sentences", "txt", probed=True),
)
FORMATS = {format.name: format for format in REGISTRY}

WRITABLE = {"slf": ".slf", "kaldi": ".ark", "openfst": ".fst", "openfst-text": ".fst.txt", "far": ".far"}
"""The formats that can be written, with their endings."""
