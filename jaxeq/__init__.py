"""Differentiable trade and food-policy equilibria on JAX.

Importing jaxeq turns on JAX's float64 mode for the whole process.
"""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

__version__ = "0.1.0"

# JAX takes a second to import, which `jaxeq --help` should not pay. JAX reads this variable
# when it is imported, and worker processes inherit it.
_os.environ["JAX_ENABLE_X64"] = "1"
if "jax" in _sys.modules:
    _sys.modules["jax"].config.update("jax_enable_x64", True)

# Each public name and the module that defines it, imported on first use.
_HOMES = {
    "InputError": "_errors",
    "Minimum": "_minimize",
    "minimax": "_minimize",
    "minimize": "_minimize",
    "goals": "goals",
    "plots": "plots",
    "Bundle": "_equilibrium.paper_methods",
    "Minimax": "_equilibrium.paper_methods",
    "Scarf": "_equilibrium.paper_methods",
    "Status": "_status",
    "Economy": "_economy.economy",
    "Country": "_economy.parts",
    "IncomeClass": "_economy.parts",
    "Regime": "_economy.border",
    "Allocation": "_economy.allocation",
    "allocate": "_economy.allocation",
    "excess_demand": "_economy.allocation",
    "solve": "_equilibrium.solve",
    "Solution": "_equilibrium.solution",
    "find_equilibria": "_equilibrium.several",
    "Equilibria": "_equilibrium.several",
    "History": "_solvers.loop",
    "welfare": "_analysis.welfare",
    "Welfare": "_analysis.welfare",
    "compare": "_analysis.compare",
    "Comparison": "_analysis.compare",
    "switches": "_analysis.compare",
    "one_sided_derivatives": "_analysis.one_sided",
    "sensitivities": "_analysis.sensitivity",
    "attribute": "_analysis.attribution",
    "search_policy": "_analysis.search",
    "tariff_war": "_analysis.war",
    "fit": "_analysis.fit",
    "sweep": "_sweep",
    "grid": "_sweeps.given",
    "draws": "_sweeps.draws",
    "Sweep": "_sweeps.results",
    "open_sweep": "_sweeps.stored",
    "report": "_files.report",
    "Report": "_files.report",
    "load": "_files.model_file",
    "save": "_files.model_file",
    "examples": "_files.examples",
    "calibrate": "_calibration.calibrate",
    "Calibration": "_calibration.calibrate",
    "read_statistics": "_files.statistics",
}

__all__ = sorted(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxeq' has no attribute {name!r}")
    module = _importlib.import_module(f"jaxeq.{_HOMES[name]}")
    found = module if _HOMES[name] == name else getattr(module, name)
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
