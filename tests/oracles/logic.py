"""Random co-safe formulas, and a monitor for them by formula progression over explicit letters."""

from functools import cache
from itertools import product

import numpy as np

TRUE, FALSE = frozenset([frozenset()]), frozenset()


def random_formula(random, names, depth):
    """A tree in negation normal form."""
    if depth == 0:
        return ("name", str(random.choice(names)), bool(random.random() < 0.7))
    kind = random.choice(["&", "|", "U", "U", "F", "X", "F[]", "G[]", "U[]"])
    a, b = (random_formula(random, names, random.integers(depth)) for _ in range(2))
    start = int(random.integers(2))
    window = start, start + int(random.integers(3))
    return {
        "&": ("&", a, b),
        "|": ("|", a, b),
        "U": ("U", a, b),
        "F": ("F", a),
        "X": ("X", a),
        "F[]": ("F[]", *window, a),
        "G[]": ("G[]", *window, a),
        "U[]": ("U[]", *window, a, b),
    }[kind]


def text(tree):
    kind, *rest = tree
    if kind == "name":
        return rest[0] if rest[1] else f"!{rest[0]}"
    if kind.endswith("[]"):
        kind, rest = f"{kind[0]}[{rest[0]},{rest[1]}]", rest[2:]
    return f"({text(rest[0])}) {kind} ({text(rest[1])})" if len(rest) == 2 else f"{kind} ({text(rest[0])})"


def unrolled(tree):
    """The same formula without bounded operators."""
    kind, *rest = tree
    if kind == "name":
        return tree
    if not kind.endswith("[]"):
        return (kind, *map(unrolled, rest))
    start, end, last = rest[0], rest[1], unrolled(rest[-1])
    if end == 0:
        return last
    later = ("X", unrolled((kind, max(start - 1, 0), end - 1, *rest[2:])))
    later = ("&", unrolled(rest[2]), later) if kind == "U[]" else later
    return later if start else ("&" if kind == "G[]" else "|", last, later)


def either(a, b):
    terms = a | b
    return frozenset(term for term in terms if not any(other < term for other in terms))


def both(a, b):
    return either(frozenset(p | q for p in a for q in b), FALSE)


@cache
def progress(tree, letter):
    """What must hold from the next step on, as a disjunction of conjunctions."""
    kind, *rest = tree
    if kind == "name":
        return TRUE if (rest[0] in letter) == rest[1] else FALSE
    if kind == "X":
        return frozenset([frozenset(rest)])
    now, again = [progress(part, letter) for part in rest], frozenset([frozenset([tree])])
    if kind in "&|":
        return (both if kind == "&" else either)(*now)
    return either(now[-1], both(now[0], again) if kind == "U" else again)


class Monitor:
    """``table[state, letter]`` is the next state. Bit ``i`` of a letter is ``names[i]``. State 0 is first."""

    def __init__(self, tree, names):
        bits = product([False, True], repeat=len(names))
        letters = [frozenset(name for name, bit in zip(names, reversed(row)) if bit) for row in bits]
        states, rows = [frozenset([frozenset([unrolled(tree)])])], []
        for state in states:
            rows.append([])
            for letter in letters:
                after = FALSE
                for term in state:
                    needs = TRUE
                    for part in term:
                        needs = both(needs, progress(part, letter))
                    after = either(after, needs)
                states += [after] * (after not in states)
                rows[-1].append(states.index(after))
        self.table = np.array(rows)
        self.good = self.hopeful = np.array([state == TRUE for state in states])
        for _ in states:
            self.good = self.good | self.good[self.table].all(axis=1)
            self.hopeful = self.hopeful | self.hopeful[self.table].any(axis=1)
