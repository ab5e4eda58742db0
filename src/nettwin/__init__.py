"""Learn a twin of a real network path, and predict how other protocols behave on it.

    twin = nettwin.fit("cubic.csv")
    print(nettwin.simulate(twin, cc="bbr").throughput_mbps)

Only the names in `__all__` are public. Each is loaded on first use, so that importing nettwin is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "AckSample",
    "Bursts",
    "CongestionControl",
    "CrossFlow",
    "FidelityThresholds",
    "Flow",
    "InputError",
    "Library",
    "Link",
    "NettwinError",
    "Policer",
    "RateSeries",
    "Twin",
    "check_fidelity",
    "compare",
    "emulate",
    "emulate_network",
    "export",
    "fit",
    "fit_traffic",
    "generate_traffic",
    "load",
    "load_traffic",
    "locate",
    "read",
    "read_topology",
    "remap",
    "run_network",
    "save",
    "save_traffic",
    "simulate",
    "simulate_probes",
    "validate",
]

_HOMES = {
    "AckSample": "_engine.congestion.sample",
    "Bursts": "_network.model",
    "CongestionControl": "_simulate.user_controller",
    "CrossFlow": "_twin.model",
    "FidelityThresholds": "_fidelity.thresholds",
    "Flow": "_network.model",
    "InputError": "_errors",
    "Library": "_twin.library_folder",
    "Link": "_twin.model",
    "NettwinError": "_errors",
    "Policer": "_twin.model",
    "RateSeries": "_twin.model",
    "Twin": "_twin.model",
    "check_fidelity": "_fidelity.checking",
    "compare": "_simulate.comparison",
    "emulate": "_emulate.session",
    "emulate_network": "_emulate.fleet.emulating",
    "export": "_export.exporting",
    "fit": "_fit.fitting",
    "fit_traffic": "_traffic.fitting",
    "generate_traffic": "_traffic.generate_api",
    "load_traffic": "_traffic.store",
    "save_traffic": "_traffic.store",
    "load": "_twin.store",
    "locate": "_fidelity.locate.locating",
    "read": "_trace.read",
    "read_topology": "_network.topology_api",
    "remap": "_fidelity.placement_api",
    "run_network": "_simulate.network.running",
    "save": "_twin.store",
    "simulate": "_simulate.simulation",
    "simulate_probes": "_simulate.probing",
    "validate": "_simulate.validation",
}

if TYPE_CHECKING:
    from nettwin._emulate.fleet.emulating import emulate_network
    from nettwin._emulate.session import emulate
    from nettwin._engine.congestion.sample import AckSample
    from nettwin._errors import InputError, NettwinError
    from nettwin._export.exporting import export
    from nettwin._fidelity.checking import check_fidelity
    from nettwin._fidelity.locate.locating import locate
    from nettwin._fidelity.placement_api import remap
    from nettwin._fidelity.thresholds import FidelityThresholds
    from nettwin._fit.fitting import fit
    from nettwin._network.model import Bursts, Flow
    from nettwin._network.topology_api import read_topology
    from nettwin._simulate.comparison import compare
    from nettwin._simulate.network.running import run_network
    from nettwin._simulate.probing import simulate_probes
    from nettwin._simulate.simulation import simulate
    from nettwin._simulate.user_controller import CongestionControl
    from nettwin._simulate.validation import validate
    from nettwin._trace.read import read
    from nettwin._traffic.fitting import fit_traffic
    from nettwin._traffic.generate_api import generate_traffic
    from nettwin._traffic.store import load_traffic, save_traffic
    from nettwin._twin.library_folder import Library
    from nettwin._twin.model import CrossFlow, Link, Policer, RateSeries, Twin
    from nettwin._twin.store import load, save
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'nettwin' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"nettwin.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
