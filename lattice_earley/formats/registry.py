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
SYMBOLS_MAGIC = (2125658996).to_bytes(4, "little")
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
    is_transcript: bool = False
    """Whether such a file, where it lies beside lattices, is more likely their reference than an input."""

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
_KALDI_MAGIC += b"|" + _KALDI.encode()  # binary entries may follow one of text
# As an Fsa prints, or with lists of output labels. Other text of k2's is known only by its last arcs.
_K2 = r"\s*+k2\.Fsa:|(?:[ \t]*+(?:-?\d++[ \t]++){3,}+\[[-\d \t]*+\].*+\n){2}"
_MESH = (
    rf"{_COMMENTS}(?:name[ \t].*\n\s*)?"
    r"(?:numaligns\s+\d+\s|align\s+0\s+\S+\s+[\d.]|version\s+[12]\s+(?:name|initial)\s)"
)
# Empty sausages and empty bins may come first.
_SAUSAGE = (
    rf"{_COMMENTS}(?:\S++[ \t]*+\n\s*+)*+\S++(?:[ \t]++\[[ \t]++\])*+"
    rf"[ \t]+\[[ \t]+(?:\S+[ \t]+{FLOAT}[ \t]+)++\]"
)
_SPHINX = rf"{_COMMENTS}(?:Frames\s+\d+\s*\n|Nodes\s+\d+\s+\(NODEID)"
# The last two, MP4 and WebM, are known only so that they get the right advice.
_AUDIO_MAGIC = (
    rb"(?s)(?:RIF[FX]|RF64)....WAVE|fLaC[\0\x80]|OggS\0|ID3[\2-\4]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"
    rb"|FORM....AIF[FC]|NIST_1A\n|\0\0\0.ftyp|\x1aE\xdf\xa3"
)
_CDEC = (
    r'\s*+\{\s*+"(?:rules"\s*+:\s*+\[\s*+(?:\d++\s*+,\s*+"|\]\s*+,\s*+"features")|is_sorted"'
    r'|features"\s*+:\s*+\[\s*+"|edges"\s*+:\s*+\[\s*+\{\s*+"(?:tail|feats|spans|rule)")'
)
_HIERO = rf"{_COMMENTS}\[[^\s\[\]]++\][ \t]++\|\|\|\s"
_FOREST_OPTIONS, _WEIGHTS = ("weights", "side"), r"weights(?:\..*)?|.*\.weights"
_FST_OPTIONS = ("fst_kind", "side", "scores")
_MATRIX_OPTIONS = ("tokens", "blank", "frame_shift")
_MODEL_FILES = (
    r"(?:vocab|tokenizer|added_tokens|special_tokens_map|(?:\w+_)?config)\.json|tokens\.txt"
    r"|(?:tokenizer|bpe)\.(?:model|vocab)"
)

REGISTRY = (
    Format("audio", "inputs.audio", "wav flac ogg oga opus mp3 aif aiff sph m4a webm", _AUDIO_MAGIC),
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
    Format("k2", "lattices.k2", opening=_K2, options=("fst_kind", "side", "scores")),
    Format("cdec", "forests.cdec_json", "json", opening=_CDEC, options=_FOREST_OPTIONS, side_files=_WEIGHTS),
    Format("hiero", "forests.hiero", "scfg", opening=_HIERO, options=_FOREST_OPTIONS, side_files=_WEIGHTS),
    Format("plf", "lattices.plf", "plf", probed=True, options=("scores",)),
    Format("moses", "text.moses", opening=r"\s*+[^\s\[]\S*+[ \t]++\|\|\|\s", options=("scores",)),
    Format("subtitles", "text.subtitles", "srt vtt", probed=True, is_transcript=True),
    Format("grammar", "inputs.grammar", probed=True, side_files=r".*\.(?:ya?ml|ini|arpa|lm)(?:\.gz)?"),
    Format("json", "text.json_results", "json jsonl", probed=True, options=("scores",), is_transcript=True),
    Format("ctm", "text.ctm", "ctm", probed=True, is_transcript=True),
    Format("scp", "kaldi.script", probed=True, options=(*_FST_OPTIONS, *_MATRIX_OPTIONS)),
    Format(
        "srilm-nbest",
        "text.srilm_nbest",
        "score",
        opening=rf"{_COMMENTS}NBestList[12]\.0\s",
        probed=True,
        options=("frame_shift",),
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
    Format("nbest", "text.nbest", "nbest tsv csv", probed=True, options=("scores",)),
    Format("table", "text.table", probed=True, is_transcript=True),
    Format("keyed", "text.keyed", "trn", probed=True, is_transcript=True),
    Format("text", "text.sentences", "txt", probed=True),
)
FORMATS = {format.name: format for format in REGISTRY}

WRITABLE = {"slf": ".slf", "kaldi": ".ark", "openfst": ".fst", "openfst-text": ".fst.txt", "far": ".far"}
"""The formats that can be written, with their endings."""
