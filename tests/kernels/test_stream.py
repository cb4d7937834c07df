import numpy as np

from ecosweep.kernels.compiler.stream import new_stream, next_word, randint, uniform


def test_stream_gives_the_words_of_numpys_sfc64():
    stream = new_stream(np.random.default_rng(1))
    twin = np.random.SFC64()
    twin.state = {**twin.state, "state": {"state": stream.copy()}}
    assert [next_word(stream) for _ in range(100)] == twin.random_raw(100).tolist()
    assert [uniform(stream) for _ in range(9)] == np.random.Generator(twin).random(9).tolist()


def test_randint_covers_its_range_evenly():
    stream = new_stream(np.random.default_rng(2))
    counts = np.bincount([randint(stream, 5) for _ in range(10_000)])
    np.testing.assert_allclose(counts, [2000] * 5, atol=4 * 40)
