"""A compiled copy of `AuthorsGDAAM.step`, since notebook 02 takes hundreds of millions of steps.

A test holds it to that method's iterates.
"""

import numpy as np

from common.compiled.matrix import Matrices, gda_move
from common.compiled.vectors import (
    Array,
    add,
    add_rows,
    assign,
    back_substitute,
    dot,
    dots,
    finite,
    kernel,
    length,
    rescale,
    subtract,
)


@kernel
def run(
    game: Matrices,
    z: Array,
    lr: tuple[float, float],
    alternating: bool,
    Q: Array,
    R: Array,
    dG: Array,
    last_f: Array,
    last_g: Array,
    k: int,
    steps: int,
) -> tuple[int, int]:
    g, f, gamma = np.empty_like(z), np.empty_like(z), np.empty(len(R))
    for step in range(steps):
        gda_move(game, z, lr, alternating, g)
        add(g, 1.0, z)
        subtract(f, g, z)  # rounded as theirs is, since rounding decides whether it breaks down
        subtract(Q[k], f, last_f)
        subtract(dG[k], g, last_g)
        assign(last_f, 1.0, f)
        assign(last_g, 1.0, g)
        for j in range(k):
            R[j, k] = dot(Q[j], Q[k])
            add(Q[k], -R[j, k], Q[j])
        R[k, k] = length(Q[k])
        rescale(Q[k], 1 / R[k, k])
        dots(gamma, Q, k + 1, f)
        back_substitute(gamma, R, k + 1, gamma)
        add_rows(g, -1.0, gamma, dG, k + 1)
        k = (k + 1) % len(R)
        if not finite(g):
            return step, k
        assign(z, 1.0, g)
    return steps, k
