from threadpoolctl import threadpool_info, threadpool_limits

import dualfem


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
