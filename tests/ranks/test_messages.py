import numpy as np
import pytest

from cfddem.errors import InputError
from cfddem.ranks import ALONE, Ranks


def _reductions(communicator):
    ranks = Ranks(communicator)
    own = np.array([ranks.index, np.nan if ranks.index == 1 else 0.0])
    return ranks.sum(ranks.index + 1), ranks.max(own).tolist(), ranks.before(10)


def test_reductions_reach_every_rank_and_keep_a_nan_in_sight(on_ranks):
    assert on_ranks(3, _reductions) == [(6, [2, np.inf], before) for before in (0, 10, 20)]


def _sorted_out(communicator, keys, holder, to):
    ranks = Ranks(communicator)
    own = holder == ranks.index
    return ranks.places(keys[own]), ranks.send_rows({"key": keys[own]}, to[own])["key"]


@pytest.mark.parametrize("seed", range(5))
def test_rows_reach_their_ranks_and_keys_find_their_places(on_ranks, seed):
    random = np.random.default_rng(seed)
    keys = np.unique(random.integers(0, 10**6, 3**seed))
    holder, to = random.integers(0, 4, (2, len(keys)))
    for rank, (places, come) in enumerate(on_ranks(4, _sorted_out, keys, holder, to)):
        assert places.tolist() == np.flatnonzero(holder == rank).tolist()
        assert sorted(come) == keys[to == rank].tolist()


def _fails_on_some(communicator):
    ranks = Ranks(communicator)
    try:
        with ranks.together():
            if ranks.index == 2:
                raise InputError("later")
            with ranks.together():
                if ranks.index == 1:
                    raise InputError("one", "two")
                ranks.swap([(1, np.zeros(10**6))], [(1, np.zeros(10**6))])
    except InputError as error:
        return error.mistakes, ranks.sum(1)


def test_a_failure_frees_the_ranks_that_wait_and_all_raise_the_same(on_ranks):
    assert on_ranks(4, _fails_on_some) == [(("one", "two"), 4)] * 4


def test_a_rank_alone_gets_back_what_it_gave():
    values = np.array([1.0, np.nan])
    assert ALONE.sum(values) is values
    assert ALONE.max(values) is values
    assert ALONE.gather("a") == ["a"]
    assert ALONE.part(values, np.arange(2), (2, 1)).shape == (2, 1)
