"""Ever tighter bounds on a pair's derivations: tune the relaxation to the input, prune, and refine."""

import math

import numpy as np

from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import DivergenceError, LimitError
from lattice_earley.pushdown.class_forest import Bounds, ClassForest, SoftForest, class_forest
from lattice_earley.pushdown.relaxation import Classes, relax
from lattice_earley.pushdown.tables import Pair

# A large input gets fewer classes, so that its matrices, and their products, stay within these sizes.
_MOST_CELLS, _MOST_PRODUCTS = 2**24, 2**32
_CELL_BYTES = 20
_WORK_A_CELL = 50  # of an edge and a class, in the model's own sums
_STEP, _MOMENTUM = 0.25, 0.5
_LONGEST_STEP = 4.0  # nats of imbalance
_WARM_UP_WORDS, _WARM_UP_STEPS = 12, 12
_SLACKS = 0.0, 0.02, 0.06, 0.2, 0.6, 2.0
_SWEEPS = 100
_RARE = 1e-7  # uses of a link, below which its price hardly matters


class Tightener:
    """`work` counts multiplications."""

    def __init__(self, pair: Pair, n_classes: int, memory_limit: int) -> None:
        self._network, self._memory_limit = pair.input, memory_limit
        self._source, arcs = pair.parsing.grammar.source, pair.input.live_arcs()
        most = min(n_classes, _affordable_classes(pair.input.n_states, len(arcs)))
        relaxation, emissions = relax(pair, most - 1)
        emissions = np.vstack([emissions, np.zeros(emissions.shape[1])])  # for arcs with no terminal
        self._relaxation = relaxation
        self._forest = class_forest(pair.input, emissions[pair.input.words[arcs]], arcs)
        self._prices, self._valid_prices = relaxation.first_prices(), relaxation.safe_prices()
        self._uses = np.zeros(relaxation.n_links)
        self.work = 0

    def tighten(self, n_classes: int, sharpness: float, n_steps: int) -> Bounds:
        """A bound on the derivations that have not been pruned."""
        forest, relaxation = self._forest, self._relaxation
        n_classes = min(n_classes, _affordable_classes(forest.n_states, len(forest.numbers)))
        classes = relaxation.classes(forest.live_categories, self._uses, n_classes)
        self._check_memory((forest.n_states * len(classes.categories) + 2 * classes.n_nodes) * n_classes)
        with np.errstate(all="ignore"):  # prices whose sums overflow are simply not taken
            if not self.work:  # the first steps are long, and any sentence shows their direction
                self._tune(forest.average_sentence(_WARM_UP_WORDS), classes, 1.0, _WARM_UP_STEPS)
            self._tune(forest, classes, sharpness, n_steps)
        # At the best prices some cycles lose nothing, so those near them may gain a little.
        slack = relaxation.slack(classes)
        trials = [(self._prices + nats * slack, _SWEEPS) for nats in _SLACKS]
        for prices, n_sweeps in (*trials, (self._valid_prices, classes.n_nodes + 1)):
            if (transitions := relaxation.best_transitions(classes, prices, n_sweeps)) is not None:
                self._prices = self._valid_prices = prices
                return Bounds(forest, classes.categories, transitions)
        raise DivergenceError(
            "the best score has no bound: unit or empty rules can repeat and gain weight "
            "(--normalize rescales the weights)",
            self._source,
        )

    def prune(self, bounds: Bounds, floor: float) -> None:
        """Forget what cannot reach the floor."""
        self._forest = bounds.pruned(self._network, floor)

    def _tune(self, forest: ClassForest, classes: Classes, sharpness: float, n_steps: int) -> None:
        """Lower the sum over all derivations, a smooth stand-in for their maximum and convex in the prices.

        It is least where each link is left as often as it is entered, so each step evens the two out.
        """
        relaxation, soft = self._relaxation, SoftForest(forest, classes.categories, sharpness)
        prices, least, step = self._prices, math.inf, _STEP / sharpness
        imbalance: Floats = np.zeros(len(prices))
        velocity = imbalance
        for _ in range(n_steps):
            sums = relaxation.summed(classes, prices, sharpness)
            total, slopes = soft.total(sums.transitions)
            entered, left = relaxation.traffic(sums.edge_counts(slopes))
            if -math.inf < total < least and np.isfinite(entered.sum() + left.sum()):
                self._prices, least, self._uses = prices, total, entered + left
                imbalance = np.log((entered + _RARE) / (left + _RARE)).clip(-_LONGEST_STEP, _LONGEST_STEP)
                velocity = _MOMENTUM * velocity + step * imbalance
                step = min(1.2 * step, _STEP / sharpness)
            elif least == math.inf:
                break
            else:
                step /= 2
                velocity = step * imbalance
            prices = self._prices - velocity
        self.work += soft.work + n_steps * _WORK_A_CELL * len(classes.sources) * len(classes.categories)

    def _check_memory(self, cells: int) -> None:
        if cells * _CELL_BYTES > self._memory_limit:
            raise LimitError(
                f"bounding this input grammar needs about {cells * _CELL_BYTES / 2**20:,.0f} MB, and the "
                f"memory limit is {self._memory_limit / 2**20:,.0f} MB; raise --memory-limit",
                self._network.grammar.source,
            )


def _affordable_classes(n_states: int, n_arcs: int) -> int:
    return max(int(min((_MOST_CELLS / n_states) ** (1 / 2), (_MOST_PRODUCTS / (n_arcs + 1)) ** (1 / 3))), 2)
