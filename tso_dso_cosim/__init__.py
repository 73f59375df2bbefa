"""Market co-simulation of TSO/DSO coordination.

    import tso_dso_cosim as cosim

    comparison = cosim.compare("ieee30", arrangements=["tso_leader", "centralised"])
    print(comparison.table.social_cost)

`cosim.arrangements` serves to write an arrangement of your own, and `cosim.bilevel` solves bilevel
problems written in Pyomo. Bad input, and a round or a simulator that fails, raise a
`cosim.CosimError`.
"""

import importlib as _importlib
import typing as _typing

from tso_dso_cosim import _installation

__version__ = "0.2.0"

_installation.require_own_packages()

if _typing.TYPE_CHECKING:
    from tso_dso_cosim._public import *  # noqa: F403
else:
    # The libraries take seconds to import, which `cosim --help` should not wait for.
    def __getattr__(name):
        if name == "__all__" or not name.startswith("_"):
            public = _importlib.import_module("tso_dso_cosim._public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__getattr__("__all__"), "__version__"]
