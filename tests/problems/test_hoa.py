"""Reading HOA, against the format's specification and Spot."""

import numpy as np
import pytest
import spot

import surefoot as sf

BODY = "--BODY-- State: 0 [!0] 0 [0] 1 State: 1 {0} [t] 1"
HEAD = 'HOA: v1 Start: 0 AP: 1 "a" Acceptance: 1 Inf(0)'


def test_files_as_people_save_them():
    clean = sf.Automaton.from_formula("!a U b").to_hoa()
    messy = "\ufeff/* a /* nested */ comment */\r\n" + clean.replace("\n", " /* c */\r\n")
    assert sf.Automaton.from_hoa(messy).to_hoa() == clean


@pytest.mark.parametrize(
    "text",
    [
        f'HOA: v1 Start: 0 Alias: @a 0 AP: 1 "a" Acceptance: 1 Inf(0) States: 2 {BODY} --END--',
        f"{HEAD} {BODY} State: 2 {{0}} [0] 2 --END--",
        f'HOA: v1 Acceptance: 3 Inf(0) AP: 1 "a" Start: 0 {BODY} {{2}} --END--',
        f"{HEAD} --BODY-- State: 0 [t] --ABORT-- {HEAD} {BODY} --END--",
        f"{HEAD} {BODY} --END-- HOA: v1 --ABORT--",
        f"{HEAD} --BODY-- State: 0 0 1 State: [t] 1 {{0}} 1 --END--",
        'HOA: v1 Start: 0 AP: 1 "a" Acceptance: 2 Fin(0) & Inf(1) --BODY-- State: 0 {0} [!0] 0 [0] 1 '
        "State: 1 {1} [t] 1 --END--",
        f'HOA: v1 Start: 0 AP: 1 "a" Acceptance: 1 Fin(!0) {BODY} --END--',
        # After `a`, it guesses each next letter, so no one state accepts every word.
        f"{HEAD} --BODY-- State: 0 [!0] 0 [0] 1 [0] 2 State: 1 {{0}} [0] 1 [0] 2 State: 2 {{0}} [!0] 1 "
        "[!0] 2 --END--",
    ],
)
def test_ways_to_say_eventually(text):
    assert sf.Automaton.from_hoa(text).to_hoa() == sf.Automaton.from_formula("F a").to_hoa()


def test_no_start_accepts_nothing():
    assert not sf.Automaton.from_hoa(f'HOA: v1 AP: 1 "a" Acceptance: 1 Inf(0) {BODY} --END--').accepting


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"{HEAD} {BODY} State: 0 [t] 1 --END--", "defined twice"),
        (f"{HEAD} States: 2 States: 2 {BODY} --END--", "appears twice"),
        (f"{HEAD} Acceptance: 1 t {BODY} --END--", "appears twice"),
        (f"{HEAD} Start: 2 States: 2 {BODY} --END--", "below 2"),
        (f"{HEAD} States: 3 {BODY} --END--", "lacks 'State: 2'"),
        (f"{HEAD} Alias: @b 1 {BODY} --END--", "below 1"),
        (f"{HEAD} Alias: @b 0 Alias: @b t {BODY} --END--", "is new"),
        (f"{HEAD} Alias: @b @c Alias: @c t {BODY} --END--", "known @alias"),
        (f"{HEAD} {BODY} {{1}} --END--", "acceptance set below 1"),
        (f"{HEAD} {BODY} 0 1 --END--", "on each edge"),
        (f"{HEAD} --BODY-- State: [t] 0 [0] 0 --END--", "may have none"),
        (f"{HEAD} --BODY-- State: 00 --END--", "state number"),
        (f'HOA: v1 Start: 0 AP: 1 "a" Acceptance: 1 (Inf(0) {BODY} --END--', r"expected '\)'"),
        (f"{HEAD} {BODY} --ABORT--", "gave up"),
    ],
)
def test_what_the_format_forbids(text, reason):
    with pytest.raises(ValueError, match=reason):
        sf.Automaton.from_hoa(text)


def random_hoa(random):
    def condition(depth):
        if depth == 0:
            return f"{random.choice(['Inf', 'Fin'])}({random.choice(['', '', '!'])}{random.integers(3)})"
        return f"({condition(depth - 1)} {random.choice(['&', '|'])} {condition(random.integers(depth))})"

    states, lines = random.integers(1, 4), []
    for state in range(states):
        lines.append(f"State: {state}")
        for _ in range(random.integers(1, 5)):
            marks = " ".join(map(str, np.flatnonzero(random.random(3) < 0.4)))
            target = random.integers(state if random.random() < 0.6 else 0, states)
            lines.append(f"[{random.choice(['0', '!0', 't', '0', '!0'])}] {target} {{{marks}}}")
    head = f'HOA: v1 Start: 0 AP: 1 "a" Acceptance: 3 {condition(random.integers(3))}'
    return f"{head} --BODY-- {' '.join(lines)} --END--\n"


def test_an_automaton_is_read_exactly_if_its_language_is_co_safe():
    random, read = np.random.default_rng(0), []
    for _ in range(1500):
        text = random_hoa(random)
        theirs = spot.to_generalized_buchi(spot.automaton(text))
        # A language is co-safe if its complement equals that complement's closure.
        rest = spot.scc_filter(spot.to_generalized_buchi(spot.complement(theirs)), True)
        closure = spot.make_twa_graph(rest, spot.twa_prop_set.all())
        closure.set_acceptance(closure.num_sets(), spot.acc_code.t())
        closure = spot.automaton(closure.to_str("hoa").replace("properties:", "ignored:"))
        read.append(rest.is_empty() or not closure.intersects(theirs))
        if read[-1]:
            assert spot.are_equivalent(spot.automaton(sf.Automaton.from_hoa(text).to_hoa()), theirs), text
        else:
            with pytest.raises(ValueError, match="not co-safe"):
                sf.Automaton.from_hoa(text)
    assert 0.2 < np.mean(read) < 0.8
