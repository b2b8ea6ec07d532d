"""What a formula may say.

Formulaic runs parts of a formula as Python, so it is never given the user's text. The text is parsed here,
checked against a list of what is allowed, and written out again with a stand-in for each column's name.
"""

import ast
import re
from typing import NamedTuple, NoReturn

from jaxtag.errors import DataError, suggest

# Each function's options, in order. Their values must be literals.
FUNCTIONS: dict[str, tuple[str, ...]] = {
    "log": (),
    "exp": (),
    "sqrt": (),
    "I": (),
    "center": (),
    "scale": (),
    "C": ("levels",),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
}
MAX_LENGTH = 2000
MAX_DEGREE = 20
MAX_TERMS = 5000  # before duplicates are merged

_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>[^`]+)` | (?P<function>[^\W\d]\w*)(?=\s*\() | (?P<option>[^\W\d]\w*)(?=\s*=[^=])
    | (?P<name>[^\W\d]\w*) | (?P<other>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?
    | '[\w .+/<>-]*' | "[\w .+/<>-]*" | \*\* | [<>=!]= | [-+*/:^(),=<>&\[\]]))""",
    re.VERBOSE,
)
_STAND_IN = re.compile(r"_(?:column|levels|labels)(\d+)_")
_BEFORE_TEXT = re.compile(r"""\s*[=!]=\s*['"]""")


class Factor(NamedTuple):
    """A column or a call: the stand-ins it reads, its function and options, and its numeric width."""

    reads: list[str]
    function: str | None
    options: dict[str, object]
    width: int


class Syntax:
    """A checked formula: its `columns`, the `code` for formulaic, and its `factors` by their code."""

    def __init__(self, formula: str) -> None:
        if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
            raise DataError(f"A formula starts with ~, as in '~ length + sex', but this is {formula!r}.")
        self.formula = formula if len(formula) <= 200 else formula[:200] + "..."
        if len(formula) > MAX_LENGTH:
            self.refuse(f"it is longer than {MAX_LENGTH:,} characters. Use fewer terms.")
        self.columns: list[str] = []
        self.factors: dict[str, Factor] = {}
        self.compared: list[tuple[str, str]] = []  # each column that is compared with a label, and the label
        try:
            python = " ".join(self._tokens(formula.strip()[1:]))
            self._count_terms(ast.parse(python, mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError):
            self.refuse("it cannot be read. Check its brackets, and put an odd column name in `backticks`.")
        # From the tokens, not the tree, whose brackets would follow Python's precedence.
        self.code = python.replace("@", ":").replace(" (", "(")

    def refuse(self, why: str) -> NoReturn:
        raise DataError(f"The formula {self.formula!r} cannot be used: {why}")

    def column(self, stand_in: str) -> str:
        return self.columns[int(stand_in.strip("_")[6:])]

    def restore(self, text: str) -> str:
        """`text` with the columns' own names."""
        return _STAND_IN.sub(lambda match: self.column(match[0]), text)

    def _tokens(self, text: str) -> list[str]:
        tokens: list[str] = []
        position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None:
                self.refuse(
                    f"{text[position:].lstrip()[0]!r} is not allowed there. Use column names (odd ones in "
                    f"`backticks`), numbers, + - * / : **, comparisons and the functions "
                    f"{', '.join(FUNCTIONS)}."
                )
            position, word = match.end(), match[match.lastgroup or 0]
            if match["function"] and word == "factor":  # as in R
                word = "C"
            if match["function"] and word not in FUNCTIONS:
                self.refuse(f"{word!r} is not a function that formulas have. {suggest(word, FUNCTIONS)}")
            if match["quoted"] or (match["name"] and word not in ("True", "False")):
                if word not in self.columns:
                    self.columns.append(word)
                # A column that C() reads as levels may be read as numbers elsewhere in the formula.
                view = "levels" if tokens[-2:] == ["C", "("] else "column"
                view = "labels" if _BEFORE_TEXT.match(text, position) else view
                tokens.append(f"_{view}{self.columns.index(word)}_")
            else:
                tokens.append({":": "@", "^": "**"}.get(word, word))
        return tokens

    def _count_terms(self, node: ast.expr) -> int:
        """Check the formula's own operators. The result is an upper bound on its number of terms."""
        match node:
            case ast.Constant(value=0 | 1) if type(node.value) is int:
                return 1
            case ast.Name(id=name):
                self.factors[name] = Factor([name], None, {}, 1)
                return 1
            case ast.Call():
                factor = self._call(node)
                self.factors[ast.unparse(node)] = factor
                return 1
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return self._count_terms(node.operand)
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(power))) if 0 < power <= MAX_DEGREE:
                if isinstance(node.left, ast.Name | ast.Call):
                    base = self.restore(ast.unparse(node.left))
                    self.refuse(f"outside I(), a power crosses terms. Write I({base}**{power}).")
                count = self._count_terms(node.left) ** power
            case ast.BinOp(op=ast.Pow()):
                self.refuse(f"outside I(), a power must be a whole number from 1 to {MAX_DEGREE}.")
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div() | ast.Mult() | ast.MatMult()):
                left, right = self._count_terms(node.left), self._count_terms(node.right)
                count = {ast.Mult: left + right + left * right, ast.MatMult: left * right}.get(
                    type(node.op), left + right
                )
            case _:
                self.refuse(
                    f"{self._shown(node)} is not a term. Arithmetic goes inside I(), as in I(x / 100), "
                    "and so do comparisons, as in I(age >= 6)."
                )
        if count > MAX_TERMS:
            self.refuse("it expands to too many terms. Use fewer interactions or a lower power.")
        return count

    def _call(self, node: ast.Call) -> Factor:
        if not isinstance(node.func, ast.Name) or node.func.id not in FUNCTIONS or not node.args:
            self.refuse(f"{self._shown(node)} is not a function of a column, such as log(length).")
        function, (argument, *positional) = node.func.id, node.args
        allowed = FUNCTIONS[function]
        names = [*allowed[: len(positional)], *(keyword.arg for keyword in node.keywords)]
        values = [*positional, *(keyword.value for keyword in node.keywords)]
        if len(set(names)) != len(values) or not set(names) <= set(allowed) or len(positional) > 1:
            options = f" and, by name, {', '.join(allowed)}" if allowed else " and nothing else"
            self.refuse(f"{function}() takes one column{options}.")
        options_given = {
            str(name): self._literal(str(name), v) for name, v in zip(names, values, strict=True)
        }
        if function == "C" and (positional or not getattr(argument, "id", "").startswith("_levels")):
            self.refuse("C() takes a column's name, as in C(year) or C(sex, levels=['M', 'F']).")
        reads = self._arithmetic(argument)
        if not reads:
            self.refuse(f"{self._shown(node)} uses no column.")
        return Factor(reads, function, options_given, _width(function, options_given))

    def _literal(self, name: str, node: ast.expr) -> object:
        try:
            value = ast.literal_eval(node)
        except ValueError:
            self.refuse(f"{name} must be written out as a value, not as {self._shown(node)}.")
        if name in ("degree", "df"):
            most = MAX_DEGREE if name == "degree" else MAX_TERMS
            valid, wanted = type(value) is int and 1 <= value <= most, f"a whole number from 1 to {most}"
        elif name in ("levels", "knots"):
            valid = isinstance(value, list) and all(isinstance(item, str | int | float) for item in value)
            wanted = "a list of values in square brackets"
        elif name in ("raw", "include_intercept"):
            valid, wanted = isinstance(value, bool), "True or False"
        else:
            valid, wanted = type(value) in (int, float), "a number"
        if not valid:
            self.refuse(f"{name} must be {wanted}.")
        return value

    def _arithmetic(self, node: ast.expr) -> list[str]:
        """Check a function's argument. The result is the stand-ins that it reads."""
        match node:
            case ast.Name(id=name):
                return [name]
            case ast.Constant(value=int() | float()):
                return []
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return self._arithmetic(node.operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()) if all(map(_is_test, (node.left, node.right))):
                return self.refuse(f"{self._shown(node)} adds comparisons. Give each a term of its own.")
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                reads = self._arithmetic(node.left) + self._arithmetic(node.right)
                if not reads and isinstance(node.op, ast.Pow):  # Python would work out 9**9**9 in full
                    self.refuse(f"{self._shown(node)} is a power of plain numbers. Write its value.")
                return reads
            case ast.Compare(left=ast.Name(id=name), comparators=[ast.Constant(value=str(text))]) if (
                name.startswith("_labels")
            ):
                self.compared.append((self.column(name), text))
                return [name]
            case ast.Compare(ops=[_], comparators=[right]):
                return self._arithmetic(node.left) + self._arithmetic(right)
            case ast.BinOp(op=ast.BitAnd()) if all(map(_is_test, (node.left, node.right))):
                return self._arithmetic(node.left) + self._arithmetic(node.right)
            case ast.Compare() | ast.BinOp(op=ast.BitAnd()):
                return self.refuse(
                    "join comparisons with &, each in brackets, as in I((age >= 2) & (age < 6))."
                )
            case ast.Call(func=ast.Name(id=function)) if function not in ("C", "poly", "bs"):
                return self._call(node).reads
            case _:
                return self.refuse(f"{self._shown(node)} is not allowed inside a function.")

    def _shown(self, node: ast.expr) -> str:
        return self.restore(ast.unparse(node).replace("@", ":"))


def _is_test(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd))


def _width(function: str, options: dict) -> int:
    if function == "poly":
        return options.get("degree", 1)
    if function == "bs":
        basis = len(options.get("knots", [])) + options.get("degree", 3) + options.get("include_intercept", 0)
        return options.get("df", basis)
    return 1
