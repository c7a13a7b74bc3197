from threadpoolctl import threadpool_info, threadpool_limits

import dualfem
from dualfem.algebra.threads import one_thread, threads_for


def most_threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_a_solve_uses_one_thread_and_gives_the_others_back():
    seen = []

    def load(x, t):
        seen.append(most_threads())
        return t + 0 * x[0]

    model = dualfem.Membrane(dualfem.rectangle((0, 0), (1, 1), 3))
    model.fix("left")
    model.load(load)
    with threadpool_limits(2, "blas"):
        before = most_threads()
        for _ in model.steps([0, 1, 2]):
            assert (seen[-1], most_threads()) == (1, before)


def test_only_large_dense_work_gets_the_threads_that_the_user_allows():
    for allowed in (1, 2):
        with threadpool_limits(allowed, "blas"):
            available = most_threads()
            with one_thread():
                for operations, expected in ((1e6, 1), (1e9, available)):
                    with threads_for(operations):
                        assert most_threads() == expected
