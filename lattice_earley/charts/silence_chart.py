"""The former name of `LatticeChart(..., may_read_silence=True)`."""

from typing import Any

from lattice_earley.charts.lattice_chart import LatticeChart


class SilenceChart(LatticeChart):
    suits = staticmethod(lambda *_: True)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(arguments[0], arguments[1], arguments[2], may_read_silence=True)
