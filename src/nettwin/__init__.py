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
    "AckSample": "_engine.cc.sample",
    "Bursts": "_model.network.model",
    "CongestionControl": "_sim.user_controller",
    "CrossFlow": "_model.twin.model",
    "FidelityThresholds": "_emulate.fidelity.thresholds",
    "Flow": "_model.network.model",
    "InputError": "_errors",
    "Library": "_model.library.folder",
    "Link": "_model.twin.model",
    "NettwinError": "_errors",
    "Policer": "_model.twin.model",
    "RateSeries": "_model.twin.model",
    "Twin": "_model.twin.model",
    "check_fidelity": "_emulate.fidelity.checking",
    "compare": "_evaluate.compare.comparison",
    "emulate": "_emulate.session",
    "emulate_network": "_emulate.cluster.emulating",
    "export": "_export.exporting",
    "fit": "_infer.fitting",
    "fit_traffic": "_traffic.fitting",
    "generate_traffic": "_traffic.generate.api",
    "load_traffic": "_traffic.store",
    "save_traffic": "_traffic.store",
    "load": "_model.twin.store",
    "locate": "_emulate.locate.locating",
    "read": "_io.read",
    "read_topology": "_model.network.topology_api",
    "remap": "_emulate.placement.api",
    "run_network": "_sim.network.running",
    "save": "_model.twin.store",
    "simulate": "_sim.simulation",
    "simulate_probes": "_sim.probing",
    "validate": "_evaluate.validate.validation",
}

if TYPE_CHECKING:
    from nettwin._emulate.cluster.emulating import emulate_network
    from nettwin._emulate.fidelity.checking import check_fidelity
    from nettwin._emulate.fidelity.thresholds import FidelityThresholds
    from nettwin._emulate.locate.locating import locate
    from nettwin._emulate.placement.api import remap
    from nettwin._emulate.session import emulate
    from nettwin._engine.cc.sample import AckSample
    from nettwin._errors import InputError, NettwinError
    from nettwin._evaluate.compare.comparison import compare
    from nettwin._evaluate.validate.validation import validate
    from nettwin._export.exporting import export
    from nettwin._infer.fitting import fit
    from nettwin._io.read import read
    from nettwin._model.library.folder import Library
    from nettwin._model.network.model import Bursts, Flow
    from nettwin._model.network.topology_api import read_topology
    from nettwin._model.twin.model import CrossFlow, Link, Policer, RateSeries, Twin
    from nettwin._model.twin.store import load, save
    from nettwin._sim.network.running import run_network
    from nettwin._sim.probing import simulate_probes
    from nettwin._sim.simulation import simulate
    from nettwin._sim.user_controller import CongestionControl
    from nettwin._traffic.fitting import fit_traffic
    from nettwin._traffic.generate.api import generate_traffic
    from nettwin._traffic.store import load_traffic, save_traffic
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'nettwin' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"nettwin.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
