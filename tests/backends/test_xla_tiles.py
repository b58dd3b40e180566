import sweep
from sweep.backends import devices, xla_tiles
from sweep.inputs import keywords
from sweep.studies import shards
from tests.support import PAPER, SMALL, assert_same_results


def test_gpu_batches_follow_memory_and_capacity():
    def lanes(size, memory):
        return xla_tiles.gpu_tile(size, 10**9, int(memory)).lanes

    assert lanes(13, 80e9) >= 32768
    assert lanes(264, 8e9) < lanes(264, 80e9) < lanes(42, 80e9) < lanes(13, 80e9)
    rates = {"start": "1/h", "stop": "99/h", "num": 10**5}
    study = keywords.study(PAPER | {"arrival_rate": rates, "C": range(10, 151)})
    assert shards.layout(study, gpu=True).shard[0] > 16384 > shards.layout(study).shard[0]


def test_the_gpu_tiling_gives_the_same_results(monkeypatch):
    grid = SMALL["grid"] | {"batteries": range(1, 5)}
    expected = sweep.solve(**grid)
    # Memory for 8 lanes, so that stations span tiles and walks span calls.
    monkeypatch.setattr(devices, "accelerator_memory", lambda _: 4 * 10**6)
    assert_same_results(sweep.solve(**grid, backend="xla"), expected, 1e-11)
