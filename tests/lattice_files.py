"""One small lattice in every format, written by hand, and slow ways to see what a reader made of it."""

import math
import struct
from collections import defaultdict

from lattice_earley import Scales, read_lattices

FST_MAGIC = struct.pack("<i", 2125659606)
WORDS = {0: "<eps>", 1: "a", 2: "café", 3: "tea", 4: "!SIL", 5: "#0"}

# At scales of 1, each gives "a café" the score -3 and "a tea" the score -4.
SCORES = {"a café": -3.0, "a tea": -4.0}
_BYTELOG = 1024 * math.log(1.0001)
TEXTS = {
    "slf": """VERSION=1.0
UTTERANCE=u
N=3 L=3
I=0 t=0.00
I=1 t=0.02
I=2 t=0.05
J=0 S=0 E=1 W=a a=-1
J=1 S=1 E=2 W=café a=-1.5 l=-0.5
J=2 S=1 E=2 W=tea a=-2 l=-1
""",
    "kaldi": "u \n0 1 a 0,1,7_7\n1 2 café 0.5,1.5,8_8_8\n1 2 tea 1,2,9_9_9\n2\n\n",
    "openfst": "0 1 x a 1\n1 2 y café 1.5\n1 2 z tea 2.5\n2 0.5\n",
    "plf": "((('a',-1,1),),(('café',-2,1),('tea',-3,1),),)\n",
    "sphinx": f"""# -logbase {math.e}
Frames 6
Nodes 5 (NODEID WORD STARTFRAME FIRST-ENDFRAME LAST-ENDFRAME)
0 </s> 5 5 5
1 café(2) 2 4 4 ; 0
2 tea 2 4 4
3 a 0 1 1
4 [NOISE] 0 1 1
Initial 3
Final 0
BestSegAscr 1 (NODEID ENDFRAME ASCORE)
3 1 -1
Edges (FROM-NODEID TO-NODEID ASCORE)
3 1 -1
3 2 -1
1 0 -2
2 0 -3
End
""",
    "mesh": f"""name u
numaligns 3
posterior 2
align 0 a {2 * math.exp(-1)}
align 1 café {2 * math.exp(-2)} tea {2 * math.exp(-3)}
reference 1 tea
align 2 *DELETE* 2
""",
    "sausage": f"u [ a {math.exp(-1)} ] [ <eps> 1 ] [ café {math.exp(-2)} tea {math.exp(-3)} ]\n",
    "pfsg": """name u
nodes 5 a NULL café tea -pau-
initial 0
final 1
transitions 5
0 2 -30001.5
0 3 -20001
3 4 -20001
2 1 0
4 1 0
""",
    "srilm-nbest": f"NBestList1.0\n({-3 / _BYTELOG}) <s> a café </s>\n({-4 / _BYTELOG}) a tea\n",
    "nbest": "u\t-3\ta café\nu\t-4.0\ta tea\n",
}


def string(text):
    return struct.pack("<i", len(text.encode())) + text.encode()


def kaldi_binary(key="u", arc_type="compactlattice44", n_states=3):
    """The same lattice over WORDS, as Kaldi writes it."""
    real, compact = "d" if "8" in arc_type else "f", arc_type.startswith("compact")

    def weight(graph, acoustic, frames=0):
        ids = struct.pack(f"<{frames + 1}i", frames, *[7] * frames) if compact else b""
        return struct.pack("<" + 2 * real, graph, acoustic) + ids

    def state(final, *arcs):
        body = weight(final, final) + struct.pack("<q", len(arcs))
        for word, graph, acoustic, frames, target in arcs:
            labels = struct.pack("<ii", word if compact else 7, word)
            body += labels + weight(graph, acoustic, frames) + struct.pack("<i", target)
        return body

    header = FST_MAGIC + string("vector") + string(arc_type) + struct.pack("<iiQqqq", 2, 0, 3, 0, n_states, 0)
    body = state(math.inf, (1, 0, 1, 2, 1)) + state(math.inf, (2, 0.5, 1.5, 3, 2), (3, 1, 2, 3, 2)) + state(0)
    return key.encode() + b" " + header + body


def sausage_binary(key="u"):
    bins = [[(1, math.exp(-1))], [(0, 1.0)], [(2, math.exp(-2)), (3, math.exp(-3))]]
    data = key.encode() + b" \0B" + struct.pack("<bi", 4, len(bins))
    for rivals in bins:
        data += struct.pack("<bi", 4, len(rivals))
        data += b"".join(struct.pack("<bibf", 4, word, 4, posterior) for word, posterior in rivals)
    return data


def saved(folder, data, name="sample"):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def read_one(folder, data, name="sample", **options):
    (lattice,) = read_lattices(saved(folder, data, name), **options)
    return lattice


def walks(lattice):
    """The arcs of every path."""
    pending = [(lattice.start, [])]
    while pending:
        state, arcs = pending.pop()
        if state == lattice.end:
            yield arcs
        pending += [
            (lattice.targets[a], [*arcs, a]) for a in range(lattice.n_arcs) if lattice.sources[a] == state
        ]


def strings(lattice, scales=Scales(1, 1, 0)):  # noqa: B008
    """Each word sequence with its score, summed over its paths."""
    scores, found = lattice.arc_scores(lattice.resolve(scales)), defaultdict(list)
    for arcs in walks(lattice):
        if (score := math.fsum(scores[arcs])) > -math.inf:
            found[" ".join(lattice.words[label] for label in lattice.labels[arcs] if label >= 0)].append(
                score
            )
    return {
        text: max(all_) + math.log(sum(math.exp(s - max(all_)) for s in all_)) for text, all_ in found.items()
    }


def spans(lattice):
    """When each word is said."""
    times = lattice.times.round(6)
    arcs = zip(lattice.labels, times[lattice.sources], times[lattice.targets])
    return {lattice.words[label]: (start, end) for label, start, end in arcs if label >= 0}
