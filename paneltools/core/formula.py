"""Parse formula text into terms. `design` evaluates them on a panel."""

import ast
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import patsy
import patsy.desc
import patsy.parse_formula

from paneltools.core.errors import PanelError
from paneltools.core.spelling import respell, respell_indicator

MAX_LAG_TERMS = 1000
PLAIN_FUNCTIONS = ("log", "exp", "sqrt")  # NumPy's, which need no "np."
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")
_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*")
_LAG_RANGE = re.compile(r",\s*(-?\d+)\s*:\s*(-?\d+)\s*(?=\))")


@dataclass(frozen=True)
class Factor:
    """A Python expression under time operators: L1.D.x is Factor("x", (1, "D")). A lead is a negative lag."""

    code: str
    operators: tuple[int | str, ...] = ()  # outermost first

    @cached_property
    def name(self) -> str:
        prefix = "".join(
            f"{step}." if isinstance(step, str) else f"{'L' if step > 0 else 'F'}{abs(step)}."
            for step in self.operators
        )
        is_operation = isinstance(syntax_tree(self.code), ast.BinOp | ast.UnaryOp | ast.Compare | ast.BoolOp)
        return f"{prefix}({self.code})" if is_operation else prefix + self.code

    @property
    def label(self) -> str:
        """What its columns' names start with: "year" for i(year, ref=1980)."""
        match syntax_tree(self.code):
            case ast.Call(func=ast.Name(id="i"), args=[argument]):
                inner = _factor(ast.unparse(argument))
                return replace(inner, operators=self.operators + inner.operators).name
        return self.name

    @property
    def text(self) -> str:
        """The factor as it is typed in a formula."""
        text = self.code
        for step in reversed(self.operators):
            if isinstance(step, str):
                text = f"D({text})"
            else:
                arguments = f"{text}, {abs(step)}" if abs(step) > 1 else text
                text = f"{'L' if step > 0 else 'F'}({arguments})"
        return text

    @cached_property
    def column(self) -> str | None:
        """The column that the expression names, if it does nothing else."""
        return column_named(syntax_tree(self.code))

    @property
    def categorised(self) -> "Factor":
        """This factor without a plain C() around it."""
        match syntax_tree(self.code):
            case ast.Call(func=ast.Name(id="C"), args=[argument], keywords=[]) if column_named(argument):
                return replace(self, code=ast.unparse(argument))
        return self

    @property
    def is_sum(self) -> bool:
        """Whether it is a bare sum under an operator, as L(a + b) is."""
        tree = syntax_tree(self.code)
        return isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add)

    @property
    def lag(self) -> int:
        """The outermost lag: 2 for L2.D.x, 0 for D.x."""
        first = self.operators[0] if self.operators else 0
        return first if isinstance(first, int) else 0

    def lagged(self, lag: int) -> "Factor":
        """This factor `lag` periods earlier."""
        inner = self.operators[1:] if self.lag else self.operators
        total = self.lag + lag
        return replace(self, operators=(total, *inner) if total else inner)

    @cached_property
    def normal_form(self) -> "Factor":
        """One spelling for equal variables: np.log(L(x)) is L1.np.log(x), and D(L(Q("x"))) is L1.D.x."""
        unlagger = _Unlagger()
        code = ast.unparse(unlagger.visit(ast.parse(self.code, mode="eval")))
        code, inner = (code, unlagger.lags.pop()) if len(unlagger.lags) == 1 else (self.code, 0)
        lag = inner + sum(step for step in self.operators if isinstance(step, int))
        return Factor(code, ("D",) * self.operators.count("D")).lagged(lag)

    def is_lag_of(self, other: "Factor") -> bool:
        own, its = self.normal_form, other.normal_form
        return own.lag > its.lag and own == its.lagged(own.lag - its.lag)

    @property
    def names_read(self) -> set[str]:
        """The names that the expression reads as values, which are mostly columns."""
        nodes = list(ast.walk(syntax_tree(self.code)))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        called += [
            one.value
            for one in called
            if isinstance(one, ast.Attribute) and column_named(one.value) in ("np", "pd")
        ]
        return {name for node in nodes if node not in called and (name := column_named(node)) is not None}

    def is_built_on(self, other: "Factor") -> bool:
        """Whether it reads every column that `other` does."""
        return other.names_read <= self.names_read

    @property
    def looks_across_time(self) -> bool:
        return bool(self.operators or re.search(r"(?<![\w.])[LFD]\(", masked(self.code)))


class _Unlagger(ast.NodeTransformer):
    """Strips L() and Q() from an expression's columns, and collects the lag that each had."""

    def __init__(self) -> None:
        self.lags: set[int] = set()

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.lags.add(0)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        lag = 0
        inner: ast.AST = node
        match node:
            case ast.Call(func=ast.Name(id="L"), args=[argument]):
                lag, inner = 1, argument
            case ast.Call(func=ast.Name(id="L"), args=[argument, ast.Constant(value=int(count))]):
                lag, inner = count, argument
        if (name := column_named(inner)) is not None:
            self.lags.add(lag)
            return ast.parse(name if name.isidentifier() else f"Q({name!r})", mode="eval").body
        if isinstance(node.func, ast.Name) and node.func.id in PLAIN_FUNCTIONS:
            node.func = ast.Attribute(ast.Name("np"), node.func.id)
        if isinstance(node.func, ast.Attribute) and column_named(node.func.value) != "np":
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        return node


Term = tuple[Factor, ...]  # the factors of one interaction


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term)


@dataclass(frozen=True)
class Terms:
    """One side of a formula, in the order typed."""

    terms: tuple[Term, ...]
    intercept: bool = True
    nesting: tuple[Term, ...] = field(default=(), compare=False)  # the terms before a "/"

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def names(self) -> list[str]:
        return [term_name(term) for term in self.terms]


def join_terms(parts: Iterable[Terms]) -> Terms:
    """Several lists of terms as one, without repeats."""
    parts = list(parts)
    terms = tuple(dict.fromkeys(itertools.chain.from_iterable(parts)))
    return Terms(terms, nesting=tuple(term for part in parts for term in part.nesting))


def parse_list(option: str, texts: Iterable[str]) -> Terms:
    """The terms of an option such as controls=["x", "C(year)"]."""
    for text in (texts := list(texts)):
        if not (parse_terms(text) and parse_terms(text).intercept):
            raise PanelError(f"{option} takes terms, and has no say in the constant. Correct {text!r}.")
    return join_terms(map(parse_terms, texts))


def masked(text: str) -> str:
    """The text with the inside of each quotation blanked, so that a scan sees only syntax."""
    return _QUOTED.sub(lambda match: '"' + " " * (len(match[0]) - 2) + '"', text)


@lru_cache(maxsize=512)
def top_level(text: str) -> str:
    """The text with everything inside quotes and brackets blanked; the outer brackets stay."""
    kept, depth = [], 0
    for character in masked(text):
        depth -= character in ")]}"
        if depth < 0:
            break
        kept.append(character if depth == 0 else " ")
        depth += character in "([{"
    if depth:
        raise PanelError(f"The brackets of {text!r} do not match. Close each one that opens.")
    return "".join(kept)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at a character such as "|", "~", "+" or "," where it stands outside brackets and quotes."""
    if not isinstance(text, str):
        raise PanelError(
            f'A formula is text, such as "y ~ x", not a {type(text).__name__}. The data comes second.'
        )
    cuts = [-1, *(match.start() for match in re.finditer(re.escape(separator), top_level(text))), len(text)]
    return [text[start + 1 : end].strip() for start, end in itertools.pairwise(cuts)]


def parse_equation(text: str) -> tuple[Factor, Terms]:
    """The dependent variable and the right side of "y ~ x + z"."""
    sides = split_outside_brackets(text, "~")
    if len(sides) != 2 or not all(sides):
        raise PanelError(f'{text!r} must have one "~" with terms on both sides, as in "y ~ x + z".')
    return parse_factor(sides[0]), parse_terms(sides[1])


def parse_factor(text: str) -> Factor:
    """Text that must be a single variable, such as "np.log(y)" or "D(y)"."""
    algebra, factor_of = _with_stand_ins(text)
    if not re.fullmatch(r"[(\s]*v0[)\s]*", algebra):
        raise PanelError(f"{text!r} must be one variable. {respell(masked(text)) or _as_one_variable(text)}")
    return factor_of["v0"]


def _as_one_variable(text: str) -> str:
    if quoted := re.fullmatch(r"""(["'`])([^"'`]+)\1""", text):
        return f'For a column of that name, write Q("{quoted[2]}").'
    if re.search(r"\w\s+\w", top_level(text)) and not re.search(r"\b(?:and|or|not|in)\b", text):
        return f'For a column of that name, write Q("{text}"). Join several with "+".'
    return f"For arithmetic, write I({text})."


@lru_cache(maxsize=512)
def parse_terms(text: str) -> Terms:
    """The terms of one side of a formula, by patsy's rules, with lag ranges written out."""
    algebra, factor_of = _with_stand_ins(text)

    def terms_of(node: Any) -> list[Term]:
        found = patsy.desc.Evaluator().eval(node).terms
        return [tuple(factor_of[one.code] for one in term.factors) for term in found]

    try:
        (tree,) = patsy.parse_formula.parse_formula(algebra).args
        intercept = patsy.INTERCEPT in patsy.ModelDesc.from_formula(algebra).rhs_termlist
        terms = terms_of(tree)
    except (patsy.PatsyError, KeyError, ValueError, SyntaxError):
        remedy = respell(masked(text)) or (
            'Join them with "+", put arithmetic inside I(...), and write a name with spaces or symbols as '
            'Q("odd name").'
        )
        raise PanelError(f"Cannot read the terms {text!r}. {remedy}") from None
    nesting, nodes = [], [tree]
    for node in nodes:
        nodes += node.args
        if len(node.args) == 2 and node.type != "+":
            left = terms_of(node.args[0])
            _refuse_arithmetic(text, node.type, left, [] if node.type == "**" else terms_of(node.args[1]))
            nesting += left if node.type == "/" else []
    return Terms(tuple(terms), intercept, tuple(nesting))


def _refuse_arithmetic(text: str, operator: str, left: list[Term], right: list[Term]) -> None:
    """The algebra of terms would silently ignore x - z, x * x and x**2."""
    if operator == "**" and len(left) < 2:
        raise PanelError(f'In {text!r}, "**" crosses terms and is no power. For a square, write I(x**2).')
    if operator in (":", "*", "/") and not (left and right):
        raise PanelError(
            f'In {text!r}, "{operator}" crosses terms, and a number is none. For arithmetic, write I(...).'
        )
    for term in right:
        is_repeated = set(term) in map(set, left)
        if operator == "-" and not is_repeated:
            raise PanelError(
                f'In {text!r}, "-" takes a term out, and {term_name(term)} is not among those before it. For a '
                'difference write I(a - b), and join a list of variables with "+".'
            )
        if operator != "-" and is_repeated:
            raise PanelError(
                f'In {text!r}, "{operator}" crosses {term_name(term)} with itself, which adds nothing. For a '
                "square, write I(x**2)."
            )


@lru_cache(maxsize=512)
def _with_stand_ins(text: str) -> tuple[str, dict[str, Factor]]:
    """The text with a name for each factor, on which patsy can do the algebra: L(x, 0) and x are one term."""
    text = " ".join(text.splitlines())
    for symbol, remedy in (("|", "This estimator has no such part."), ("^", "For a power, write I(x**2).")):
        if symbol in top_level(text):
            raise PanelError(f'"{symbol}" has no meaning in {text!r}. {remedy}')
    stand_ins: dict[Factor, str] = {}
    blanked, pieces, done = masked(text), [], 0
    while match := _NAME.search(blanked, done):
        end = _expression_end(blanked, match.end())
        names = [
            ":".join(stand_ins.setdefault(factor, f"v{len(stand_ins)}") for factor in _term(code))
            for code in _without_ranges(text[match.start() : end])
        ]
        pieces += [text[done : match.start()], f"({' + '.join(names)})"]
        done = end
    return "".join(pieces) + text[done:], {name: factor for factor, name in stand_ins.items()}


def _expression_end(blanked: str, position: int) -> int:
    """Where the calls, subscripts and attributes that follow a name end."""
    while match := re.compile(r"\s*[(\[]|\.\w+").match(blanked, position):
        position, depth = match.end(), int(match[0][-1] in "([")
        while depth:
            depth += (blanked[position] in "([{") - (blanked[position] in ")]}")
            position += 1
    return position


def _without_ranges(code: str) -> list[str]:
    """L(x, 1:2) as L(x, 1) and L(x, 2)."""
    match = _LAG_RANGE.search(masked(code))
    if match is None:
        return [code]
    first, last = int(match[1]), int(match[2])
    if not 0 <= last - first < MAX_LAG_TERMS:
        raise PanelError(f"The lags of {code} must rise, as in 1:2, and number at most {MAX_LAG_TERMS}.")
    before, after = code[: match.start()], code[match.end() :]
    return [one for lag in range(first, last + 1) for one in _without_ranges(f"{before}, {lag}{after}")]


@lru_cache(maxsize=2048)
def syntax_tree(code: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        remedy = respell(masked(code)) or 'A name that is not a Python name is written Q("odd name").'
        raise PanelError(f"Cannot read {code!r}. {remedy}") from None


def column_named(node: ast.AST) -> str | None:
    """The column of `x` or of `Q("odd name")`."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _term(code: str) -> Term:
    """One factor, but for i(f, x, ref=1), which is i(f, ref=1):x."""
    call = syntax_tree(code)
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "i"):
        return (_factor(code),)
    given = dict(zip(("f", "var", "ref"), map(ast.unparse, call.args), strict=False))
    given |= {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}
    options = {"f", "var", "ref", "ref2"} if "var" in given else {"f", "ref"}
    if not call.args or len(given) < len(call.args) + len(call.keywords) or set(given) - options:
        raise PanelError(f"Cannot read {code!r}. {respell_indicator(given)}")
    ref = f", ref={given['ref']}" if "ref" in given else ""
    dummies = _factor(f"i({given['f']}{ref})")
    if "var" not in given:
        return (dummies,)
    slope = given["var"]
    if not Factor(slope).names_read:
        raise PanelError(f"The second argument of {code} is a variable. For a base level, write ref={slope}.")
    if "ref2" in given:
        return dummies, _factor(f"i({Factor(slope).categorised.code}, ref={given['ref2']})")
    return dummies, _factor(slope if Factor(slope).name == slope else f"I({slope})")


def _factor(code: str) -> Factor:
    match syntax_tree(code):
        case ast.Call(func=ast.Name(id="L" | "F" | "D" as operator), args=arguments, keywords=keywords):
            periods = [ast.unparse(argument) for argument in arguments[1:]]
            if keywords or not arguments or not re.fullmatch(r"(-?\d+)?", ",".join(periods)):
                raise PanelError(f"Cannot read {code!r}. Write L(x), L(x, 2) or L(x, 1:2), with numbers.")
            inner = _factor(ast.get_source_segment(code, arguments[0]) or "")
            count = int(periods[0]) if periods else 1
            if operator != "D":
                return inner.lagged(count if operator == "L" else -count)
            if count != 1:
                raise PanelError(
                    f"{code} could mean two things. Write D(D(x)) for a second difference, or "
                    "I(x - L(x, 2)) for the change over two periods."
                )
            return replace(inner, operators=("D", *inner.operators))
    try:
        return Factor(patsy.EvalFactor(code).name())
    except patsy.PatsyError:  # a "#" passes for a comment in Python
        raise PanelError(f"Cannot read {code!r}. {respell(masked(code))}") from None
