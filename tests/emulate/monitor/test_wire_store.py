import numpy as np

from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, join
from nettwin._emulate.monitor.store import ENTRY, WireStore


def stamps(keys):
    return np.array([(0, 100, key, key) for key in keys], STAMP)


def test_each_record_is_taken_once_even_across_thinning():
    empty = EndTable("a", stamps([]), np.empty(0, EXPECTED), "clock", 0, 0)
    store = WireStore()
    store.add(ENTRY, stamps(range(5)))
    assert store.take_new(ENTRY)["key"].tolist() == [0, 1, 2, 3, 4]
    store.add(ENTRY, stamps(range(5, 9)))
    store.thin(join(empty, empty))
    store.add(ENTRY, stamps(range(9, 12)))
    assert store.take_new(ENTRY)["key"].tolist() == [6, 8, 10]
    assert len(store.take_new(ENTRY)) == 0
    assert store.records(ENTRY)["key"].tolist() == [0, 2, 4, 6, 8, 10]
