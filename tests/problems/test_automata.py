import contextlib
import re
import xml.dom.minidom

import numpy as np
import pytest
import spot

import surefoot as sf

from ..oracles import logic

NAMES = ["a", "b", "c"]


def formulas(count, seed):
    random = np.random.default_rng(seed)
    return [logic.random_formula(random, NAMES, random.integers(1, 5)) for _ in range(count)]


def random_word(random, length):
    return [{name for name in NAMES if random.random() < 0.5} for _ in range(length)]


def spot_accepts(automaton, prefix, cycle):
    def letters(word):
        return ["&".join(name if name in letter else f"!{name}" for name in NAMES) for letter in word]

    word = spot.parse_word(";".join([*letters(prefix), "cycle{" + ";".join(letters(cycle)) + "}"]))
    return automaton.intersects(word.as_automaton())


def same(a, b):
    """Whether two formulas have the same good prefixes."""
    return spot.are_equivalent(*(spot.automaton(sf.Automaton.from_formula(text).to_hoa()) for text in (a, b)))


def test_random_formulas_agree_with_spot_on_lassos():
    random, verdicts = np.random.default_rng(0), []
    for tree in formulas(500, 1):
        ours, theirs = (
            sf.Automaton.from_formula(logic.text(tree)),
            spot.translate(logic.text(logic.unrolled(tree))),
        )
        for _ in range(6):
            prefix, cycle = (
                random_word(random, random.integers(4)),
                random_word(random, random.integers(1, 4)),
            )
            verdicts.append(ours.accepts(prefix + cycle * ours.n_locations))
            assert verdicts[-1] == spot_accepts(theirs, prefix, cycle), (logic.text(tree), prefix, cycle)
    assert 0.2 < np.mean(verdicts) < 0.8


def test_a_prefix_is_accepted_exactly_when_it_is_good():
    random = np.random.default_rng(2)
    for tree in formulas(150, 3):
        ours, monitor = sf.Automaton.from_formula(logic.text(tree)), logic.Monitor(tree, NAMES)
        q = state = 0
        for letter in random_word(random, 8):
            q = ours.step(q, letter)
            state = monitor.table[state, sum(1 << NAMES.index(name) for name in letter)]
            assert (q in ours.accepting) == monitor.good[state]


def test_hoa_goes_both_ways_and_is_minimal():
    for tree in formulas(150, 4):
        formula, ours = logic.text(logic.unrolled(tree)), sf.Automaton.from_formula(logic.text(tree))
        assert spot.are_equivalent(spot.automaton(ours.to_hoa()), spot.formula(formula))
        smallest = spot.translate(formula, "Buchi", "deterministic", "complete", "sbacc")
        assert ours.n_locations == smallest.num_states()
        for theirs in (smallest, spot.translate(formula)):
            read = sf.Automaton.from_hoa(theirs.to_str("hoa"))
            assert spot.are_equivalent(spot.automaton(read.to_hoa()), theirs)


@pytest.mark.parametrize(
    "text",
    [
        "a U b & c",
        "a | b & c",
        "!a U b U c",
        "X a U b",
        "a -> b -> F c",
        "a & b <-> X c",
        "F a | b U c",
        "XXa",
    ],
)
def test_precedence_is_spots(text):
    assert spot.are_equivalent(spot.automaton(sf.Automaton.from_formula(text).to_hoa()), spot.formula(text))


BINARY = re.split(" ", "& && * /\\ ∧ ∩ | || + \\/ ∨ ∪ xor ^ ⊕ -> => --> → ⟶ ⇒ ⟹ <-> <=> <--> ↔ ⇔ U M R V W")
WINDOWS = ["F[1:2]", "F[1..2!]", "F[1,3]", "G[0:2]", "G[1:2!]", "F[2:]", "F[1:$]"]
UNARY = re.split(" ", "! ~ ¬ X () ○ ◯ Ⓧ X[!] X[2] X[2!] F <> ◇ ⋄ ♢ G [] □ ⬜ ◻") + WINDOWS
ATOMS = [
    "a",
    "b",
    "c",
    '"a"',
    "a=0",
    "b=1",
    "c\u0305",
    "1",
    "0",
    "tRUE",
    "False",
    "Xa",
    "Fb",
    "a /* or b */",
]


def read_if_co_safe(text):
    try:
        return sf.Automaton.from_formula(text)
    except ValueError as error:
        if "not co-safe" not in str(error):
            raise


def test_every_spelling_and_precedence_is_spots():
    random, compared = np.random.default_rng(7), set()
    for _ in range(2500):
        words = []
        for _ in range(random.integers(2, 5)):
            words += [
                *random.choice(UNARY, random.choice([0, 0, 1, 2])),
                random.choice(ATOMS),
                random.choice(BINARY),
            ]
        # Under a negation, `G`, `R` and `W` are co-safe.
        for text in (" ".join(words[:-1]), f"!( {' '.join(words[:-1])} )"):
            ours = read_if_co_safe(text)
            assert not ours or spot.are_equivalent(spot.automaton(ours.to_hoa()), spot.formula(text + " ")), (
                text
            )
            compared.update(words[:-1] if ours else ())
    assert compared == {*BINARY, *UNARY, *ATOMS}


@pytest.mark.parametrize("text", ["a | b xor c", "!(a V b)", "(a)Ub", "F[1 to 2] a", 'F "a\\"b"', "F .a"])
def test_rare_syntax_is_spots(text):
    assert spot.are_equivalent(spot.automaton(sf.Automaton.from_formula(text).to_hoa()), spot.formula(text))


@pytest.mark.parametrize(
    "text",
    [
        "F(a & F[3,6] b)",
        "G[0,6](a -> G[2,4] b)",
        "F(a & F[1,3](b & F[2,3] c))",
        "F(a & (c U[2,4] b))",
        "F(a & F[2,4] b & F c)",
    ],
)
def test_united_windows_mean_the_same(text):
    theirs = re.sub(r"\(c U\[2,4\] b\)", "(c & X(c & X(b | c & X(b | c & X b))))", text)
    assert spot.are_equivalent(spot.automaton(sf.Automaton.from_formula(text).to_hoa()), spot.formula(theirs))


def test_nested_windows_are_small_on_the_way_too():
    assert sf.Automaton.from_formula("F(a & F[15,25] b)").n_locations == 593
    for text in (
        "G[0,60](a -> G[12,30] b)",
        "F(a & F[20,60] b)",
        "F[0,50](a & F[10,20] b)",
        "F(a & F[5,10](b & F[5,10] c))",
    ):
        assert sf.Automaton.from_formula(text).n_locations < 30_000


@pytest.mark.parametrize(
    ("text", "usual"),
    [
        ("F goal & G !wall", "!wall U goal"),
        ("!F wall & F[0,9] goal", "!wall U[0,9] goal"),
        ("G safe & F(a & F b)", "safe U (a & (safe U b))"),
        ("F a & F b & G !c & G !d", "((!c & !d) U a) & ((!c & !d) U b)"),
        ("F G goal", "F G[0,20] goal"),
        ("G(a -> F b)", "G[0,20] (!a | F b)"),
    ],
)
def test_a_refusal_gives_the_usual_form(text, usual):
    with pytest.raises(ValueError, match=re.escape(f"form is '{usual}'")):
        sf.Automaton.from_formula(text)
    assert sf.Automaton.from_formula(usual).accepting


@pytest.mark.parametrize(("name", "text"), [("F", "F goal"), ("G", "G[0,5] goal & F G"), ("not", "not goal")])
def test_a_region_named_like_an_operator(name, text):
    with pytest.raises(ValueError, match=f"region '{name}' is named like the operator"):
        sf.Specification(text, dict.fromkeys([name, "goal"], sf.Box(0, 1)))


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("<>(a && ~b) || c", "F(a & !b) | c"),
        ("◇(a ∧ ¬b) ∨ ○c", "F(a & !b) | X c"),
        ("![] !a", "F a"),
        ("!□¬a", "F a"),
        ("!G !a", "F a"),
        ("F[1:2] a", "X a | X X a"),
        ("F<=1 a", "a | X a"),
        ("X[2] a", "X X a"),
        ("a U[1,2] b", "a & X(b | a & X b)"),
        ("true U\r\n\ta\u00a0| false", "F a"),
    ],
)
def test_spellings(pasted, plain):
    assert same(pasted, plain)


def test_next_needs_a_second_letter():
    automaton = sf.Automaton.from_formula("X p")
    assert not automaton.accepts([{"p"}]) and automaton.accepts([set(), {"p"}])


def test_declared_names_win_over_operators():
    spec = sf.Specification("Fuel U (Goal & X X1)", dict.fromkeys(["Goal", "Fuel", "X1"], sf.Box(0, 1)))
    assert spec.automaton.accepts([{"Fuel"}, {"Goal"}, {"X1"}])


def test_accents_match_however_they_are_encoded():
    assert sf.Specification("F cafe\u0301", {"caf\u00e9": sf.Box(0, 1)}).automaton.accepts([{"caf\u00e9"}])


def test_many_names_and_long_windows():
    names = [f"r{i}" for i in range(40)]
    assert sf.Automaton.from_formula(f"!({' | '.join(names[1:])}) U r0").n_locations == 3
    assert (
        sf.Automaton.from_formula(
            "".join(f"F({name} & " for name in names[:20]) + "true" + ")" * 20
        ).n_locations
        == 21
    )
    assert sf.Automaton.from_formula("G[0,1000] safe").n_locations == 1003


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a & & b", "column 5"),
        ("F (a", "column 5"),
        ("", "column 1"),
        ("F a | G safe", r"'G safe' is not co-safe.*G\[0,20\]"),
        ("!(a U b)", "not co-safe"),
        ("F[3,1] a", "column"),
    ],
)
def test_errors_point_at_the_fault(text, message):
    with pytest.raises(ValueError, match=re.compile(message, re.DOTALL)):
        sf.Automaton.from_formula(text)


def test_names_stay_text_in_every_picture():
    name = '<b a="1">&amp; \\ $x$'
    quoted = '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
    automaton = sf.Automaton.from_hoa(sf.Automaton.from_formula("F p").to_hoa().replace('"p"', quoted))
    assert automaton.names == (name,) == sf.Automaton.from_hoa(automaton.to_hoa()).names
    texts = xml.dom.minidom.parseString(automaton._repr_svg_()).getElementsByTagName("text")
    assert any(name in text.firstChild.data for text in texts)
    assert "<b " not in sf.Specification(automaton, {name: sf.Box(0, 1)})._repr_html_()
    assert all(re.fullmatch(r'[^"]*("([^"\\]|\\.)*"\])?', line) for line in automaton.to_dot().splitlines())


def mutated(random, text, pieces):
    letters = list(text)
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(letters) + 1)
        letters[at : at + random.integers(3)] = pieces[random.integers(len(pieces))]
    return "".join(letters)


def test_fuzzed_formulas_and_hoa_are_read_or_refused():
    random, read = np.random.default_rng(5), 0
    pieces = [
        "",
        *'()[]{}!&|,:"\\@UFGXa019 \n\0é\ud800',
        "->",
        "<->",
        "/*",
        "4294967296",
        "-1",
        "State:",
        "--END--",
        "Inf(0)",
    ]
    for tree in formulas(60, 6):
        text = logic.text(tree)
        for parse, clean in (
            (sf.Automaton.from_formula, text),
            (sf.Automaton.from_hoa, sf.Automaton.from_formula(text).to_hoa()),
        ):
            for _ in range(40):
                with contextlib.suppress(ValueError):
                    read += parse(mutated(random, clean, pieces)).n_locations > 0
    assert 100 < read < 4000
