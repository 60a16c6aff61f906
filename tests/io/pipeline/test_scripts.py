import pytest

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.calls import supplied_values
from brfp_radio.io.pipeline.script import interpreter, statements
from brfp_radio.io.pipeline.script.interpreter import interpret
from tests.support.calls import calls_in

STEPS = """
thesteps = []
step_title = {0: 'Continuum', 1: 'Lines'}
try:
  print 'List of steps to be executed ...', mysteps
  thesteps = mysteps
except NameError, error:
  print 'global variable mysteps not set.'
if (thesteps==[]):
  thesteps = range(0,len(step_title))
size = 101
mystep = 0
if(mystep in thesteps):
\tcasalog.post('Step '+str(mystep)+' '+step_title[mystep],'INFO')
\tthevis = ['a.ms',  # it's the first
\t          'b.ms']
\tconcat(vis=thevis, concatvis='c.ms')
\t!rm -rf cont.*
\ttclean(vis=thevis, imagename='cont', imsize=size/2)
mystep = 1
if(mystep in thesteps):
  for spw in [17L, 19]: tclean(vis=thevis, imagename='spw%d' % spw)
"""
WRAPPER = """
execfile('reduction_utils.py')
def wrapper(vis, name, imsize=None, *, robust=0.5, **more):
    if imsize is None:
        imsize = 3000 if 'LB' in vis else 900
    tclean(vis=vis, imagename=name, imsize=imsize, robust=robust, **more)
if __name__ == '__main__':
    wrapper('SB.ms', 'a', threshold='%.1fmJy' % (3 * rms('a')))
    wrapper('LB.ms', name='b', robust=2)
"""


def last_x(script, **supplied):
    return interpret(f"{script}\ntclean(vis=x)", supplied)[0][-1]


@pytest.mark.parametrize(
    ("script", "right"),
    [
        ("a, (b, *c) = 1, (2, 3, 4); x = [a, b, c]", [1, 2, [3, 4]]),
        ("x = f\"{2 ** 3 / 16:.{1 + 1}f}arcsec {'a'!r:>4}\"", "0.50arcsec  'a'"),
        ("x = '%(a)s_%(b)03d' % dict(a='p', b=7) + '{0[k]}'.format({'k': 1})", "p_0071"),
        ("x = ','.join(map(str, range(17, 22, 2)))", "17,19,21"),
        ("x = ','.join(f'{k}:{v}' for k, v in zip('ab', (1, 2)))", "a:1,b:2"),
        ("import os.path as p; x = p.join('d', p.basename('e/f.ms')).replace('.ms', '')", "d/f"),
        ("from pathlib import Path; x = Path('d') / Path('e/f.ms').name", "d/f.ms"),
        ("x = {k: len(k) for k in ['a', 'bb']} | {'c': 3}; del x['a']", {"bb": 2, "c": 3}),
        ("x = ['a', 'b']\nfor n, v in enumerate(x): x[n] = v + '.ms'", ["a.ms", "b.ms"]),
        ("d = dict(a=1, b=f()); x = d['a'], len(d), 'b' in d", (1, 2, True)),
        ("d = dict(a=1, b=2)\nif f(): d['b'] = 3\nx = d['a']", 1),
        ("x = [1]\nfor v in f():\n    p = dict(x=x); p['v'] = v; tclean(**p)", [1]),
        ("x = [1]; print(x); split(vis=x); f(str(x), len(x), list(x))", [1]),
        ("x = 1\nif f(): x = 2; sys.exit()", 1),
        ("x = 1\ntry: x = 2\nexcept: x = 3", 2),
        ("try: x\nexcept NameError: x = 3", 3),
        ("x = 1\ndef f():\n    global x\n    x += 1\nf(); f()", 3),
        ("def f(a, b=[]): b.append(a); return b\nf(1); x = f(2)", [1, 2]),
        ("x = (lambda a: a if isinstance(a, list) else [a])('v')", ["v"]),
        ("print 'old'; x = 5 / 2, round(2.5), {'a': 1}.keys()[0]", (2, 3.0, "a")),
        ("from __future__ import division\nprint 'old'\nx = 5 / 2", 2.5),
        ("x = 0\nIn [1]: x = 1\nCASA <2>: x += 1\n%matplotlib inline\n%time x += 1", 3),
        ("x = np.float64(1.5), np.int64(3), np.str_('a'), np.True_", (1.5, 3, "a", True)),
        ("x = array([[1, 2]], dtype=int32), np.array([1, 2.5])", ([[1, 2]], [1.0, 2.5])),
        ("x = array(['a', 'bb'], dtype='<U2'), array([], dtype=float64)", (["a", "bb"], [])),
        ("import numpy as n; x = [int(v) for v in n.arange(2)]", [0, 1]),
    ],
)
def test_values(script, right):
    assert repr(last_x(script).keywords) == repr({"vis": right})


@pytest.mark.parametrize(
    "change",
    [
        *("if f(): x = [2]", "for v in f(): x.append(v)", "while f(): x = x + x", "f(x)", "del x"),
        *(
            "y = x; f({'k': [y]})",
            "y = x if f() else []; y.append(2)",
            "x.shuffle()",
            "y = x; y *= 2",
        ),
        *("f().y = x", "y = f(); y[0] = x", "x[f()] = 2", "add = x.append; add(2)", "x += f()"),
        *("with f() as x: pass", "try: f()\nexcept OSError as x: pass", "import y as x"),
        *("try: f(); x = [2]\nexcept: pass", "with suppress(OSError): f(); x = [2]"),
        *("from y import x", "from y import *", "execfile('y.py')", "%run y.py", "exec 'y'"),
        *("exec(f())", "globals()['x'] = 2", "g = globals(); x = [3]; g['x'] = 2", "x = !ls"),
        *("x = `y`", "def x(): pass", "class x: pass", "f() and (x := 2)", "[*map(f, [x])]"),
        *("match f():\n    case [x]: pass", "sorted([x], key=f)", "[x.append(v) for v in f()]"),
        *("def g():\n    global x\n    x = 2\nf(g); x = [1]; f()", "f(lambda: x.append(2))"),
        *("class A:\n    def g(self): x.append(2)\nA().g()", "@f\ndef g(): x.pop()\ng()"),
        "def g():\n    yield x.append(2)\nfor _ in g(): pass",
        "y = z = []\nfor _ in f(): z.append(2); z = y; y = x",
        *("z = zip(x, x); list(z); x = list(z)", "x = np.array(x) * 2", "x = str(np.array(x))"),
        *(
            "x = array([1, ..., 9])",
            "x = np.array([1]); y = x[:]; y[0] = 2",
            "x = list({'a', 'b'})",
        ),
        *("x = '{0.__class__}'.format(1)", "x = ''.__class__", "x = x[5]", "x = 1 / 0"),
        *("from y import str; x = str(1)", "gaincal(a=010,\nx=2,\nb=1)", "tclean(x=1); tget()"),
    ],
)
def test_a_name_that_may_have_changed_is_unknown(change):
    call = last_x(f"x = [1]\n{change}")
    assert not call.keywords
    assert call.unknown["vis"]


def test_the_steps_of_a_delivery_in_python_2():
    assert [each.keywords for each in calls_in(STEPS)] == [
        {"vis": ["a.ms", "b.ms"], "imagename": "cont", "imsize": 50},
        *({"vis": ["a.ms", "b.ms"], "imagename": f"spw{spw}"} for spw in (17, 19)),
    ]
    chosen = interpret(STEPS, {"mysteps": [0]})[0]
    assert [(each.line, each.is_reached) for each in chosen] == [(22, False), (19, True)]


def test_a_scripts_own_functions_are_followed():
    first, second = calls_in(WRAPPER)
    assert first.keywords == {"vis": "SB.ms", "imagename": "a", "imsize": 900, "robust": 0.5}
    assert list(first.unknown) == ["threshold"]
    assert second.keywords == {"vis": "LB.ms", "imagename": "b", "imsize": 3000, "robust": 2}


@pytest.mark.parametrize(
    "script",
    [
        *("if f(): CALL", "for v in f(): CALL", "while f(): CALL", "try: f()\nexcept: CALL"),
        *("def g(): CALL", "def g(): CALL\nf(g)", "def h(): g()\ndef g(): CALL", "f(lambda: CALL)"),
        *("class A:\n    def g(self): CALL", "async def g(): await CALL", "f([CALL for v in f()])"),
        *("12:00 INFO CALL", "don't (\nCALL", "else:\n    CALL", "    CALL", "%time CALL"),
        *("match f():\n    case 1: CALL", "print CALL", "x: CALL", "def g(v=CALL): pass"),
        *("def tclean(**k): pass\nCALL", "from casatasks import tclean as t; t(vis='a')"),
        *("def g(): CALL\ng(*f())", "def g(): CALL\n{1: g}[f()]()", "assert f(), CALL"),
        *("@f\ndef g(): CALL", "f(CALL", "def g(): CALL\nexecfile('y.py')", "raise f() from CALL"),
        *("def g(): CALL\ndef main(): f(g)", "Running: CALL", "%timeit CALL"),
    ],
)
def test_a_call_is_found_wherever_it_may_be_made(script):
    calls = calls_in(script.replace("CALL", "tclean(vis='a')"))
    assert [each.keywords for each in calls] == [{"vis": "a"}]


def test_a_function_that_other_code_calls_has_no_one_value_for_the_names_outside_it():
    script = "def g():\n r = 1\n f(lambda: tclean(robust=r, vis=v))\n r = 2\nv = 1; g(); v = 2"
    assert [list(each.unknown) for each in calls_in(script)] == [["robust", "vis"]]


def test_what_is_unknown_goes_by_the_name_that_supplies_it():
    script = "files = glob('*')\nn = 2\nif f(): n = 3\nx = [files[0] + '.c', n]"
    assert last_x(script).unknown["vis"] == {
        "files": "comes from a call of glob on line 1",
        "n": "depends on the condition on line 3",
    }
    assert last_x(script, files=["a"], n=4).keywords == {"vis": ["a.c", 4]}
    assert last_x("x = []\nfor v in f(): x.append(v)", x=["a"]).keywords == {"vis": ["a"]}
    assert last_x("if 'x' not in globals(): x = 1", x=2).keywords == {"vis": 2}
    assert last_x("x = 1", x=2).keywords == {"vis": 1}
    first, second = interpret("tclean(cell=f()); tclean(cell=other)", {"cell": 2})[0]
    assert (first.keywords, second.keywords) == ({"cell": 2}, {})


def test_a_supplied_value_is_a_literal_or_else_text():
    texts = "a=0.5", "b = -3", "c=['x', 1]", "d='17'", "e=0,1", "f=2019_1", "g=a=b", "h=", "i=None"
    right = [0.5, -3, ["x", 1], "17", "0,1", "2019_1", "a=b", "", None]
    assert list(supplied_values(texts).values()) == right
    for wrong in (["a"], ["a b=1"], ["a=1", "a=2"], ["a=[x.ms]"]):
        with pytest.raises(InputError, match="--set"):
            supplied_values(wrong)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        *((f"x = {x}", "number would be too large") for x in ("9**9**9", "round(1, -10**9)")),
        ("x = 3\nfor _ in range(99): x *= x", "number would be too large"),
        *(
            (f"x = {x}", "more than 1,000,000 characters")
            for x in (
                *("'a' * 10**12", "'%9999999999d' % 1", "f'{1:9999999999}'", "'a'.zfill(10**12)"),
                *("'{:.{}f}'.format(1.0, 10**9)", "('{0}' * 9999).format('a' * 99999)"),
                *("('a' * 99999).replace('a', 'b' * 99999)", "('a' * 99999).join(['b'] * 9999)"),
                "'%(a)s' * 9999 % {'a': 'a' * 99999}",
            )
        ),
        *((f"x = {x}", "more than 100,000 items") for x in ("[0] * 10**12", "range(10**99)")),
        ("x = [1]\nfor _ in range(99): x = [x, x]", "too large or too deeply nested"),
        ("x = []; x.append(x)", "too large or too deeply nested"),
        ("x = " + "1 + " * 500 + "1", "too deeply nested"),
        ("def g(n): return g(n + 1)\nx = g(0)", "a call of g"),
        ("x = 0\nfor a in range(9999):\n for b in range(9999): x += 1", "which is too long"),
        ("x = 1\nwhile x: x += 1", "which is too long"),
        ("x = [1]\nfor v in x: x.append(v)", "which is too long"),
    ],
    ids=lambda each: each[:30],
)
def test_what_is_too_large_is_unknown(script, words, monkeypatch):
    monkeypatch.setattr(statements, "MAX_LOOP_STEPS", 20_000)
    assert words in str(last_x(script).unknown)


def test_a_script_that_takes_too_long_still_gives_its_literal_calls(monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_STEPS", 20_000)
    (call,) = calls_in("x = [0] * 9999\n" * 99 + "tclean(vis='a', imsize=x)")
    assert call.keywords == {"vis": "a"}
    assert "too many steps" in call.unknown["imsize"]["x"]
    with pytest.raises(InputError, match="too many steps"):
        calls_in("tclean(imsize=[0] * 9999)\n" * 99)
