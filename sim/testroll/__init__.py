"""Size test-and-roll experiments, and check the size by simulation against an exact engine.

The names in `__all__` are the whole public interface. Every other module is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from testroll._errors import InputError, RunError
from testroll._version import __version__

__all__ = [
    "InputError",
    "RunError",
    "__version__",
    "decide",
    "design",
    "exact",
    "fit",
    "load_run",
    "plan",
    "register_policy",
    "register_rule",
    "run",
]

if _TYPE_CHECKING:
    from testroll import exact
    from testroll._api import design, load_run, run
    from testroll.data._fit import fit
    from testroll.planning._public import decide, plan
    from testroll.rules._user_rules import register_policy, register_rule
else:
    # Loaded on first use, so that --help and worker processes import only what they need.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'testroll' has no attribute '{name}'")
        if name == "exact":
            return _import_module("testroll.exact")
        homes = {"register_rule": "rules._user_rules", "register_policy": "rules._user_rules"}
        homes |= {"plan": "planning._public", "decide": "planning._public", "fit": "data._fit"}
        return getattr(_import_module(f"testroll.{homes.get(name, '_api')}"), name)

    def __dir__() -> list[str]:
        return __all__
