"""The lattice formats of HTK, Sphinx, SRILM and Moses."""
