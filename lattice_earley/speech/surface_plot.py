"""A picture of the word error rate over the scales."""

from matplotlib.figure import Figure

from lattice_earley.formats.opener import atomic_write
from lattice_earley.lattice.lattice import Scales
from lattice_earley.speech.advice import scale_flag
from lattice_earley.speech.tuning import Surface

_PREFERRED = (0, 2, 1, 3)  # acoustic scale against word penalty, if both vary


def plot_surface(surface: Surface, n_words: int, path: str) -> None:
    """Two of the scales, with the others held at the centre, which is marked."""
    across, up = sorted(_PREFERRED, key=lambda k: len(surface.axes[k]) == 1)[:2]
    centre = [axis.tolist().index(at) for axis, at in zip(surface.axes, surface.centre)]
    section = tuple(slice(None) if k in (across, up) else at for k, at in enumerate(centre))
    rates = 100 * surface.by_fold.sum(axis=0)[section] / max(n_words, 1)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    plot = figure.subplots()
    image = plot.imshow(rates.T if across < up else rates, origin="lower", aspect="auto", cmap="viridis_r")
    plot.plot(centre[across], centre[up], "r*", markersize=14, label="tuned")
    for ruler, k in ((plot.xaxis, across), (plot.yaxis, up)):
        ticks = range(centre[k] % 3, len(surface.axes[k]), 3)
        ruler.set_ticks(ticks, [f"{surface.axes[k][tick]:.3g}" for tick in ticks])
        ruler.set_label_text(scale_flag(Scales._fields[k]))
    plot.set_title("Word errors, estimated from the hypotheses seen while tuning")
    plot.legend()
    figure.colorbar(image, label="word error rate, %")
    with atomic_write(path, binary=True) as file:
        figure.savefig(file, format=path.rpartition(".")[2].lower())
