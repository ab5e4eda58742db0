"""The built-in controllers, by name."""

from collections.abc import Callable
from typing import Final

from nettwin._engine.cc.bbr import Bbr
from nettwin._engine.cc.controller import Controller
from nettwin._engine.cc.cubic import Cubic
from nettwin._engine.cc.ledbat import Ledbat
from nettwin._engine.cc.reno import Reno
from nettwin._engine.cc.vegas import Vegas

BUILT_IN: Final[dict[str, Callable[[], Controller]]] = {
    "cubic": Cubic,
    "reno": Reno,
    "bbr": Bbr,
    "vegas": Vegas,
    "ledbat": Ledbat,
}
