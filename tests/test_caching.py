import threading
from concurrent.futures import ThreadPoolExecutor

from fbm_jax.caching import lazy


class Meeting:
    """Its value can be computed only by two threads at once."""

    barrier = threading.Barrier(2, timeout=10)

    @lazy
    def value(self):
        self.barrier.wait()
        return object()


def test_instances_do_not_wait_for_each_other_and_racers_get_one_value():
    shared = Meeting()
    with ThreadPoolExecutor(2) as pool:
        apart = list(pool.map(lambda one: one.value, [Meeting(), Meeting()]))
        together = list(pool.map(lambda one: one.value, [shared, shared]))
    assert apart[0] is not apart[1]
    assert together[0] is together[1] is shared.value
