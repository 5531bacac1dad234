"""A tokenizer's pieces, as the bytes that each adds to a text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from lattice_earley.lattice.tokens import BYTE_OF_SIGN

_BYTE_PIECE = re.compile(r"<0x([0-9A-F]{2})>")


class PieceTree:
    """The prefix tree of the pieces. A token with no bytes, such as a special one, is not in it."""

    def __init__(self, pieces: Sequence[bytes | str | None]) -> None:
        if not isinstance(pieces, Sequence) or isinstance(pieces, str | bytes):
            raise TypeError("pieces must be a list by token id; for a tokenizer, use Guide.from_tokenizer")
        self.pieces = [piece.encode() if isinstance(piece, str) else bytes(piece or b"") for piece in pieces]
        ids, following = defaultdict(list), defaultdict[bytes, bytearray](bytearray)
        for token, piece in enumerate(self.pieces):
            if piece:
                ids[piece].append(token)
        for prefix in {piece[:length] for piece in ids for length in range(1, len(piece) + 1)}:
            following[prefix[:-1]].append(prefix[-1])
        self.ids: dict[bytes, list[int]] = dict(ids)
        self.following = {prefix: bytes(sorted(after)) for prefix, after in following.items()}
        """For each proper prefix of a piece, the bytes that can come next."""


def tokenizer_pieces(tokenizer: Any) -> list[bytes | None]:
    """The pieces of a tokenizer of transformers or tokenizers: byte-level BPE, SentencePiece or WordPiece."""
    vocabulary: dict[str, int] = tokenizer.get_vocab()
    if hasattr(tokenizer, "get_added_tokens_decoder"):
        added = set(tokenizer.get_added_tokens_decoder())
    else:
        added = {*getattr(tokenizer, "added_tokens_decoder", ()), *getattr(tokenizer, "all_special_ids", ())}
    ordinary = {name: token for name, token in vocabulary.items() if token not in added}
    counts = {mark: sum(name.startswith(mark) for name in ordinary) for mark in ("Ġ", "▁", "##")}
    mark = max(counts, key=counts.__getitem__)
    if not counts[mark] or sum(name.endswith("</w>") for name in ordinary) > counts[mark]:
        raise ValueError("this tokenizer marks words in no known way; give Guide each token's bytes instead")

    def piece(name: str) -> bytes | None:
        if mark == "Ġ":
            return bytes(map(BYTE_OF_SIGN.__getitem__, name)) if BYTE_OF_SIGN.keys() >= set(name) else None
        if mark == "##":
            return (name[2:] if name.startswith("##") else f" {name}").encode()
        byte = _BYTE_PIECE.fullmatch(name)
        return bytes.fromhex(byte[1]) if byte else name.replace("▁", " ").encode()

    pieces: list[bytes | None] = [None] * (max(vocabulary.values()) + 1)
    for name, token in ordinary.items():
        pieces[token] = piece(name)
    return pieces
