"""The files of CTC models: their matrices, and their tables of tokens."""
