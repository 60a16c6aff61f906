"""The interpreter against Python itself, on scripts that are drawn at random."""

import copy
import os
import random
from contextlib import suppress

from tests.support.calls import calls_in

CASES = int(os.environ.get("BRFP_FUZZ_CASES", "200"))
START = "s, t = 'a', 'b'\nn = k = 1\nx = ['p']\ny = ['q', 'r']\nd = {'k': ['u'], 'j': y}\n"
# In these, S, L and C stand for a string, a list and a condition, and B and J for blocks.
GRAMMAR = {
    "S": [
        *("s", "t", "'c'", "str(n)", "(S + 'd')", "('%s%d' % (S, n))", "'{}_{n}'.format(S, n=n)"),
        *("f'{s}{n:02d}'", "'-'.join(L)[:9]", "(L + ['e'])[0]", "S.upper()", "(S if C else S)"),
    ],
    "L": [
        *("x", "y", "x", "y", "d['k']", "d.get('m', x)", "[S]", "[S, S]", "L[:2]", "list(L)"),
        *("L.copy()", "(L + L)", "[e + s for e in L if C]", "(L if C else L)", "(L or L)"),
        *("sorted(L)", "copy.deepcopy(d)['j']", "dict(d)['j']", "[*L, S]", "{**d}['k']"),
    ],
    "C": ["n > 1", "s == t", "S in L", "len(L) > 1", "not C", "(C and C)", "'m' in d", "0 < n < 3"],
    "simple": [
        *("s = S", "t = S", "s += 'f'", "n += 1", "x = L", "y = L", "x, y = y, L", "x += [S]"),
        *("L.append(S)", "x.extend(L[:2])", "L[:1] = [S]", "d['k'] = L", "d.update(m=L)"),
        *("d = dict(d, j=L)", "d['j'] += [S]", "L.reverse()", "d.pop('m', None)", "t = f(L)"),
        *("tclean(vis=S, site=#)", "tclean(vis=L, site=#)", "tclean(site=#, **d)"),
    ],
    "compound": [
        *("if C:\nB", "if C:\nB\nelif C:\nB\nelse:\nB", "for t in L[:3]:\nJ"),
        *("for n, s in enumerate(L[:2]):\nJ\nelse:\nB", "while k < 3:\n    k += 1\nJ"),
        *(
            "for t, y in list(d.items()):\nJ",
            "for t in x[:2]:\n    try:\n        if C: break\n    finally:\n        s = S",
        ),
    ],
}
UNKNOWN = {
    "S": ["text()"],
    "L": ["some()", "[x, y][coin()]"],
    "C": ["coin()"] * 5,
    "simple": [
        "meddle(L)",
        "meddle(f)",
        "risk()",
        "risk()",
        "add = L.append; add(S)",
        "s = [S][coin()]",
    ],
    "compound": [
        "try:\nB\nexcept Exception:\nB\nelse:\nB",
        "for t in some():\nJ",
        "while coin():\nJ",
    ],
}


def random_script(chance, has_unknowns):
    rules = {k: each + (UNKNOWN[k] if has_unknowns else []) for k, each in GRAMMAR.items()}

    def expanded(template, depth=0):
        def one(letter):
            choices = [x for x in rules[letter] if depth < 2 or not set(x) & set("SLC")]
            return expanded(chance.choice(choices), depth + 1)

        return "".join(one(x) if x in "SLC" else x for x in template.replace("Exception", "?"))

    def block(length, depth, jumps):
        for _ in range(length):
            if jumps and chance.random() < 0.2:
                yield expanded("if C: ") + chance.choice(jumps)
                continue
            kind = "compound" if depth < 2 and chance.random() < 0.3 else "simple"
            for line in expanded(chance.choice(rules[kind])).split("\n"):
                if line in ("B", "J"):
                    more = ["break", "continue"] * (line == "J")
                    yield from ("    " + x for x in block(2, depth + 1, jumps + more))
                else:
                    yield line

    body = [
        "    " + x.replace("t = f(", "len(").replace("meddle(f)", "pass")
        for x in block(2, 1, ["return s"])
    ]
    lines = [
        *("import copy", "def f(z):", "    global s, t, k, n, x, y, d", "    z.append('g')", *body),
        *("    return 'h'", "f([])", *block(8, 0, [])),
        *(f"tclean(vis={each}, site=#)" for each in "stnxyd"),
    ]
    numbered = [line.replace("#", str(number)) for number, line in enumerate(lines)]
    return START + "\n".join(numbered).replace("?", "Exception")


def really_made(script, chance):
    made = []

    def risk():
        if chance.random() < 0.3:
            raise OSError

    def meddle(value):
        value([]) if callable(value) else value.append("meddled")

    names = {
        "tclean": lambda **keywords: made.append(copy.deepcopy(keywords)),
        "coin": lambda: chance.randrange(2),
        "text": lambda: chance.choice("vw"),
        "some": lambda: ["o"] * chance.randrange(3),
    }
    with suppress(OSError, IndexError):
        exec(script, names | {"risk": risk, "meddle": meddle})
    return made


def test_a_script_without_unknowns_makes_the_calls_that_python_makes():
    chance = random.Random(1)
    for _ in range(CASES):
        script = random_script(chance, has_unknowns=False)
        made = really_made(script, chance)
        # A line that is not Python makes the reader parse the script one line at a time.
        for text in (script, script + "\n!ls"):
            assert [each.keywords for each in calls_in(text)] == made, text


def test_whatever_is_said_to_be_known_is_right_on_every_path():
    chance, n_known = random.Random(2), 0
    for _ in range(CASES):
        script = random_script(chance, has_unknowns=True)
        calls = calls_in(script)
        n_known += sum(not each.unknown for each in calls[-6:])
        for _ in range(8):
            for made in really_made(script, chance):
                assert any(
                    each.keywords.items() <= made.items()
                    and (each.unknown or each.keywords == made)
                    for each in calls
                ), f"{made}\n{script}"
    assert n_known > CASES
