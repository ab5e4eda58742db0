"""The built-in controllers, by name."""

from collections.abc import Callable
from typing import Final

from nettwin._engine.congestion.bbr import Bbr
from nettwin._engine.congestion.controller import Controller
from nettwin._engine.congestion.cubic import Cubic
from nettwin._engine.congestion.ledbat import Ledbat
from nettwin._engine.congestion.reno import Reno
from nettwin._engine.congestion.vegas import Vegas

BUILT_IN: Final[dict[str, Callable[[], Controller]]] = {
    "cubic": Cubic,
    "reno": Reno,
    "bbr": Bbr,
    "vegas": Vegas,
    "ledbat": Ledbat,
}
