"""Learn a twin of a real network path, and predict how other protocols behave on it.

    twin = nettwin.fit("cubic.csv")
    print(nettwin.simulate(twin, cc="bbr").throughput_mbps)

Only the names in `__all__` are public. Each is loaded on first use, so that importing nettwin is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "AckSample": "_engine.cc.sample",
    "Aqm": "_model.twin.model",
    "Bursts": "_model.network.model",
    "CongestionControl": "_sim.user_controller",
    "CrossFlow": "_model.twin.model",
    "DelaySeries": "_model.twin.model",
    "FidelityThresholds": "_emulate.fidelity.thresholds",
    "Flow": "_model.network.model",
    "Hop": "_model.twin.model",
    "Hosts": "_model.twin.model",
    "InputError": "_errors",
    "Library": "_model.library.folder",
    "Link": "_model.twin.model",
    "NettwinError": "_errors",
    "Policer": "_model.twin.model",
    "RateProcess": "_model.twin.model",
    "RateSeries": "_model.twin.model",
    "ShortFlows": "_model.twin.model",
    "Slots": "_model.twin.model",
    "Spells": "_model.twin.model",
    "Twin": "_model.twin.model",
    "check_fidelity": "_emulate.fidelity.checking",
    "compare": "_evaluate.compare.comparison",
    "emulate": "_emulate.session",
    "emulate_network": "_emulate.cluster.emulating",
    "export": "_export.exporting",
    "fit": "_infer.fitting",
    "fit_traffic": "_traffic.fitting",
    "generate_traffic": "_traffic.generate.run",
    "load_traffic": "_traffic.store",
    "save_traffic": "_traffic.store",
    "load": "_model.twin.store",
    "locate": "_emulate.locate.locating",
    "read": "_io.read",
    "read_topology": "_model.network.scenario",
    "remap": "_emulate.placement.api",
    "run_network": "_sim.network.running",
    "save": "_model.twin.store",
    "simulate": "_sim.simulation",
    "simulate_probes": "_sim.probing",
    "validate": "_evaluate.validate.validation",
}

if TYPE_CHECKING:
    from nettwin._emulate.cluster.emulating import emulate_network as emulate_network
    from nettwin._emulate.fidelity.checking import check_fidelity as check_fidelity
    from nettwin._emulate.fidelity.thresholds import FidelityThresholds as FidelityThresholds
    from nettwin._emulate.locate.locating import locate as locate
    from nettwin._emulate.placement.api import remap as remap
    from nettwin._emulate.session import emulate as emulate
    from nettwin._engine.cc.sample import AckSample as AckSample
    from nettwin._errors import InputError as InputError
    from nettwin._errors import NettwinError as NettwinError
    from nettwin._evaluate.compare.comparison import compare as compare
    from nettwin._evaluate.validate.validation import validate as validate
    from nettwin._export.exporting import export as export
    from nettwin._infer.fitting import fit as fit
    from nettwin._io.read import read as read
    from nettwin._model.library.folder import Library as Library
    from nettwin._model.network.model import Bursts as Bursts
    from nettwin._model.network.model import Flow as Flow
    from nettwin._model.network.scenario import read_topology as read_topology
    from nettwin._model.twin.model import Aqm as Aqm
    from nettwin._model.twin.model import CrossFlow as CrossFlow
    from nettwin._model.twin.model import DelaySeries as DelaySeries
    from nettwin._model.twin.model import Hop as Hop
    from nettwin._model.twin.model import Hosts as Hosts
    from nettwin._model.twin.model import Link as Link
    from nettwin._model.twin.model import Policer as Policer
    from nettwin._model.twin.model import RateProcess as RateProcess
    from nettwin._model.twin.model import RateSeries as RateSeries
    from nettwin._model.twin.model import ShortFlows as ShortFlows
    from nettwin._model.twin.model import Slots as Slots
    from nettwin._model.twin.model import Spells as Spells
    from nettwin._model.twin.model import Twin as Twin
    from nettwin._model.twin.store import load as load
    from nettwin._model.twin.store import save as save
    from nettwin._sim.network.running import run_network as run_network
    from nettwin._sim.probing import simulate_probes as simulate_probes
    from nettwin._sim.simulation import simulate as simulate
    from nettwin._sim.user_controller import CongestionControl as CongestionControl
    from nettwin._traffic.fitting import fit_traffic as fit_traffic
    from nettwin._traffic.generate.run import generate_traffic as generate_traffic
    from nettwin._traffic.store import load_traffic as load_traffic
    from nettwin._traffic.store import save_traffic as save_traffic
else:
    __all__ = sorted(_HOMES)  # type checkers go by the imports above

    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'nettwin' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"nettwin.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*sorted(_HOMES), "__version__"]
