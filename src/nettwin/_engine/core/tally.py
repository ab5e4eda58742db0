"""What a flow achieved, in the same terms at every level of detail."""

from typing import final

from nettwin._engine.core.events import NEVER


@final
class Tally:
    """`delay_byte_s` sums each delivered byte's one-way delay. `completed_at` is for a flow of fixed size."""

    def __init__(self) -> None:
        self.sent_bytes = 0.0
        self.delivered_bytes = 0.0
        self.lost_bytes = 0.0
        self.delay_byte_s = 0.0
        self.completed_at = NEVER
