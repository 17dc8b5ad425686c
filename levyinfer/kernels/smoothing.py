"""What a finished filter knows of the whole path, read from the particles' ancestry."""

from levyinfer.compiler.jit import kernel
from levyinfer.kernels.layout import Array


@kernel
def path_moments(
    states: Array, parents: Array, member: int, weights: Array, lines: Array, out: Array
) -> None:
    """Fill `out[power - 1, row, coordinate]` with the weighted sums of y and y².

    `weights` is (2, particle): the final weights, then zeros; it is used up. `lines` is scratch of
    the same shape. Lines of descent soon merge, so most rows cost only a few operations.
    """
    count, side = 0, 0
    for i in range(weights.shape[1]):
        lines[0, count] = i
        count += weights[0, i] > 0
    out[:] = 0.0
    for t in range(out.shape[1] - 1, -1, -1):
        merged = 0
        for i in lines[side, :count]:
            weight, parent = weights[side, i], parents[t + 1, member, i]
            for k in range(out.shape[2]):
                y = states[t + 1, member, k, i]
                out[0, t, k] += weight * y
                out[1, t, k] += weight * y * y
            lines[1 - side, merged] = parent
            merged += weights[1 - side, parent] == 0
            weights[1 - side, parent] += weight
            weights[side, i] = 0.0
        count, side = merged, 1 - side


@kernel
def trace_paths(states: Array, parents: Array, member: int, ends: Array, out: Array) -> None:
    """Fill `out[path, row, coordinate]` with the paths that end in the particles `ends`."""
    for path in range(len(ends)):
        i = ends[path]
        for t in range(out.shape[1] - 1, -1, -1):
            for k in range(out.shape[2]):
                out[path, t, k] = states[t + 1, member, k, i]
            i = parents[t + 1, member, i]
