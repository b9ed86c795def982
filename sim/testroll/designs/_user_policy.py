"""A user's function as a policy: its way to the workers, its shares checked, and its identity.

An edit to the function must start a new run. Code counts by its syntax tree, which a new Python
leaves as it is. Where the source is not at hand, or is no longer what was compiled, it counts by
its bytecode.
"""

import __future__

import ast
import inspect
import linecache
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll._fingerprint import fingerprint
from testroll.designs._evidence import Evidence
from testroll.designs._policy import Policy, assign


@contextmanager
def user_code(failure: str) -> Iterator[None]:
    """Turns whatever a user's code raises into bad input, with this opening."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{failure} with {type(error).__name__}: {error}. Fix it.") from error


@dataclass(frozen=True)
class UserPolicy(Policy):
    name: str
    batches: int
    size: int
    content: str  # a hash of its code and options, so that an edited policy starts a new run
    bytecode: str = field(compare=False)  # that hash as version 0.2 took it, for its folders
    pickled: bytes = field(compare=False, repr=False)

    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        outcome, units = evidence.outcome, evidence.units
        totals = evidence.sign * (evidence.totals / outcome.scale + outcome.baseline * units)
        with user_code(f"the policy '{self.name}' failed"):
            returned = self._function(self.size, units.copy(), totals, rng)
        shares = self._checked(returned, units.shape)
        return [assign(rng, count, shares) for count in parts]

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return cloudpickle.loads(self.pickled)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_function"}

    def _checked(self, returned: Any, shape: tuple[int, ...]) -> Floats:
        try:
            shares = np.asarray(returned, float)
        except (TypeError, ValueError):
            raise self._fault(f"returned a {type(returned).__name__}, not numbers") from None
        if shares.shape != shape:
            what = "None" if returned is None else f"the shape {shares.shape}"
            raise self._fault(f"returned {what}, where (arms, episodes) is {shape}")
        is_possible = (shares >= 0).all(axis=0) & (np.abs(shares.sum(axis=0) - 1) <= 1e-6)
        if not is_possible.all():
            example = ", ".join(f"{share:g}" for share in shares[:, is_possible.argmin()])
            raise self._fault(f"returned the shares {example}. They must be 0 or more and sum to 1")
        return shares

    def _fault(self, what: str) -> InputError:
        return InputError(f"the policy '{self.name}' {what}. Fix the policy or its options.")


def user_policy(name: str, function: Any, options: Any, batches: int, size: int) -> UserPolicy:
    """`options` are the function's keywords."""
    with user_code(f"the policy '{name}' cannot be sent to workers. Pickling it failed"):
        pickled = cloudpickle.dumps(partial(function, **options))
    bytecode = code_identity(function, options, by_source=False)
    return UserPolicy(name, batches, size, code_identity(function, options), bytecode, pickled)


_PICKLE_PROTOCOL = 2  # the last whose reductions hold no raw buffers


def code_identity(function: Any, options: dict[str, Any], *, by_source: bool = True) -> str:
    """A hash of its code, its options and every value that it refers to.

    Functions and classes of other modules count by name alone.
    """
    wrapped = inspect.unwrap(getattr(function, "func", function))
    home = getattr(wrapped, "__module__", None)
    return fingerprint(_Walk(home, by_source).parts([function, options])).hex()


class _Walk:
    def __init__(self, home: str | None, by_source: bool) -> None:
        self._home, self._by_source = home, by_source
        self._met: dict[int, Any] = {}  # holding each value keeps its id from being used again

    def parts(self, value: Any) -> Any:
        if isinstance(value, str | bytes | int | float | complex | np.generic | None):
            return repr(value)
        if isinstance(value, list | tuple):
            return [self.parts(each) for each in value]
        if id(value) in self._met:
            return "met before"
        self._met[id(value)] = value
        return self.parts(self._inside(value))

    def _inside(self, value: Any) -> Any:
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, np.ndarray):
            return value.tolist()
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, staticmethod | classmethod | property):
            return getattr(value, "__func__", None) or getattr(value, "fget", None)
        if inspect.ismethod(value):
            return value.__func__, value.__self__
        if inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value):
            return self._definition(value)
        try:
            reduced = value.__reduce_ex__(_PICKLE_PROTOCOL)  # an object's class and its state
        except TypeError:
            return type(value).__name__
        return reduced[:3] if isinstance(reduced, tuple) else getattr(value, "__wrapped__", reduced)

    def _definition(self, value: Any) -> Any:
        is_own = getattr(value, "__module__", None) == self._home
        if is_own and inspect.isclass(value):
            members = vars(value).items()
            own = [each for name, each in members if name[:2] != "__" or name == "__call__"]
            return own, value.__bases__
        if not is_own:
            return getattr(value, "__qualname__", getattr(value, "__name__", ""))
        if not inspect.isfunction(value):
            return getattr(value, "__wrapped__", None)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        code, scope = value.__code__, value.__globals__
        named: list[Any]
        if tree := self._by_source and _syntax(code):
            named = [(name, scope[name]) for name in sorted(scope.keys() & _names(code))]
        else:
            named = [scope.get(name) for name in _names(code)]
        defaults = value.__defaults__, value.__kwdefaults__
        return tree or code, defaults, cells, named, getattr(value, "__wrapped__", None)


def _names(code: CodeType) -> list[str]:
    return [name for each in _with_inner(code) for name in each.co_names]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _with_inner(each)


@lru_cache(maxsize=256)
def _syntax(code: CodeType) -> list[Any] | None:
    """The function's parameters and body, if its source compiles to this very code."""
    linecache.checkcache(code.co_filename)
    flags = code.co_flags & __future__.annotations.compiler_flag
    try:
        with warnings.catch_warnings(action="ignore"):  # the user has seen the compiler's already
            module = ast.parse("".join(linecache.getlines(code.co_filename)))
            # A file is compiled whole, and a notebook's cell a statement at a time.
            parts = module, *(ast.Module([each], []) for each in module.body)
            compiled = (compile(part, "", "exec", flags, dont_inherit=True) for part in parts)
            if not any(code in _with_inner(each) for each in compiled):
                return None
    except (SyntaxError, ValueError):
        return None
    found = [
        node
        for node in ast.walk(module)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]
    return _plain([found[0].args, found[0].body]) if len(found) == 1 else None


def _plain(node: Any) -> Any:
    """Without empty fields, since each new Python adds some."""
    if isinstance(node, list):
        return [_plain(each) for each in node]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [
        [name, _plain(each)] for name, each in ast.iter_fields(node) if each not in (None, [])
    ]
    return [type(node).__name__, *fields]
