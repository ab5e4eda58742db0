"""Loss that has nothing to do with the queue."""

from typing import final

from librt.random import Random

from nettwin._engine.link.spells import Spells


@final
class Loss:
    """Each packet is lost at `rate`; during `spells`, those that are left are lost at `spell_rate`."""

    def __init__(self, random: Random, rate: float, spells: Spells | None = None, spell_rate: float = 1.0):
        self._random = random
        self._rate = rate
        self._spells = spells
        self._spell_rate = spell_rate

    def strikes(self, now: float) -> bool:
        if self._rate > 0.0 and self._random.random() < self._rate:
            return True
        spells = self._spells
        return spells is not None and spells.covers(now) and self._random.random() < self._spell_rate
