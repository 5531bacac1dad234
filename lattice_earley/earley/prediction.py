"""The predictor: which nonterminals may begin at a state, and with what forward probability."""

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import LOW_HALF, as_int, heap_pop, heap_push, pack
from lattice_earley.earley.lanes import LANE_BITS, LANES, plus, times, zero_of
from lattice_earley.earley.layout import NEEDS_LOGS, Scratch, Settings, Store, find_group, is_predicted
from lattice_earley.lattice.reduce import Arcs

SCALED_PREDICTION = 1e100


@subroutine
def mark_viable(tables: Tables, arcs: Arcs, scratch: Scratch, state: int) -> None:
    """Note every symbol that can begin with one of the next words: the bottom-up filter."""
    stamp, stack, size = scratch.tally[0]["stamp"], scratch.heap, 0
    for arc in range(arcs.first_out[state], arcs.first_out[state + 1]):
        word = arcs.next_words[arc]
        if scratch.notes[word]["viable"] != stamp:
            scratch.notes[word]["viable"], stack[size] = stamp, word
            size += 1
    while size:
        size -= 1
        symbol = stack[size]
        for link in range(tables.first_parent[symbol], tables.first_parent[symbol + 1]):
            parent = tables.parents[link]
            if scratch.notes[parent]["viable"] != stamp:
                scratch.notes[parent]["viable"], stack[size] = stamp, parent
                size += 1


@subroutine
def predict(tables: Tables, store: Store, scratch: Scratch, settings: Settings, state: int) -> None:
    stamp, stack, size = scratch.tally[0]["stamp"], scratch.heap, 0
    predicted, bit = store.predicted[state >> LANE_BITS], 1 << (state & (LANES - 1))
    # A -> α • B β [i, j]   ⇒   B is predicted at j
    for group in range(store.columns[state]["first_group"], store.columns[state + 1]["first_group"]):
        slot = tables.symbols[store.group_keys[group]]["slot"]
        if not predicted[slot] & bit:
            predicted[slot] |= bit
            stack[size] = slot
            size += 1
        predicted[tables.n_slots - 1] |= bit
    # B is predicted at j,  B -> C γ   ⇒   C is predicted at j
    while size:
        size -= 1
        parent = stack[size]
        for link in range(tables.first_corner[parent], tables.first_corner[parent + 1]):
            slot = tables.corners[link]
            viable = not settings.looks_ahead or scratch.notes[tables.slot_symbols[slot]]["viable"] == stamp
            if viable and not predicted[slot] & bit:
                predicted[slot] |= bit
                stack[size] = slot
                size += 1


@inlined
def _flow(forward: Forward, scratch: Scratch, size: int, node: int, weight: float, in_logs: bool) -> int:
    if weight == zero_of(in_logs):
        return size
    if scratch.inflow[node] == zero_of(in_logs):
        size = heap_push(scratch.heap, size, pack(forward.nodes[node]["rank"], node))
    scratch.inflow[node] = plus(scratch.inflow[node], weight, in_logs)
    return size


@subroutine
def weigh_predictions(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, settings: Settings, state: int
) -> None:
    """Stolcke's probabilistic prediction, through the factored left-corner closure R:

    prediction(C, j) = sum over B of  forward(items awaiting B at j) * R(B ⇒ C)
    """
    in_logs, size = settings.in_logs, as_int(0)
    # Pruning may lose a prediction that underflows; a prefix probability may not.
    lowest = 0.0 if settings.prunes else 1 / SCALED_PREDICTION
    for group in range(store.columns[state]["first_group"], store.columns[state + 1]["first_group"]):
        symbol, weight = store.group_keys[group], store.groups[group]["forward"]
        if not in_logs and not lowest <= weight < SCALED_PREDICTION:
            scratch.tally[0]["needs"] |= NEEDS_LOGS
        elif symbol >= tables.n_words:
            size = _flow(
                forward,
                scratch,
                size,
                forward.nodes[tables.symbols[symbol]["slot"]]["entry"],
                weight,
                in_logs,
            )
    while size:
        key, size = heap_pop(scratch.heap, size)
        node = key & LOW_HALF
        weight, scratch.inflow[node] = scratch.inflow[node], zero_of(in_logs)
        if not is_predicted(store, forward.nodes[node]["slot"], state):
            continue
        if not in_logs and not lowest <= weight < SCALED_PREDICTION:
            scratch.tally[0]["needs"] |= NEEDS_LOGS
        if node < tables.n_slots:
            store.predictions[(state >> LANE_BITS) * tables.n_slots + node, state & (LANES - 1)] = weight
        for at in range(forward.nodes[node]["first_link"], forward.nodes[node + 1]["first_link"]):
            link = forward.links[at]
            size = _flow(
                forward, scratch, size, link["target"], times(weight, link["total"], in_logs), in_logs
            )


@subroutine
def word_forward(
    tables: Tables, forward: Forward, store: Store, state: int, word: int, in_logs: bool
) -> float:
    """The forward probability of all the items that await `word` at `state`."""
    group = find_group(store, word, state)
    total = store.groups[group]["forward"] if group >= 0 else zero_of(in_logs)
    for at in range(forward.first_opener[word], forward.first_opener[word + 1]):
        opener = forward.openers[at]
        prediction = store.predictions[
            (state >> LANE_BITS) * tables.n_slots + opener["slot"], state & (LANES - 1)
        ]
        total = plus(total, times(prediction, opener["total"], in_logs), in_logs)
    return total
