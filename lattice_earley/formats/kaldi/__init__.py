"""The files of Kaldi and OpenFst."""
