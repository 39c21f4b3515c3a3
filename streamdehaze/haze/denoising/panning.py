"""Tell, on the grid, whether the whole picture moves.

No one cell could tell, where a texture is fainter than the noise. But all of them together can.
"""

from streamdehaze.kernels.grid.filters import blurred
from streamdehaze.kernels.grid.maps import Grid, Stored
from streamdehaze.kernels.simd.values import (
    Number,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
    where,
)

_WITHIN_NOISE = 2.4  # deviations, which noise exceeds in one cell of sixty

_CORNER = 4.0  # deviations, by which the cells either side of one differ, both across and down
_DRIFTED = 2.0  # pixels from its place in the backdrop; a tremor of less smears nothing
_FEW_CORNERS = 0.02  # of the cells; so few may all belong to one car in blank fog
_TRAFFIC, _PAN = 0.42, 0.55  # shares of the corners that drift in a busy street, and in a pan

_FEW_VOTERS = 0.1  # of the cells
_FEW_MORE_VOTERS = 100  # cells, since in a tiny picture chance alone finds a majority
# Majorities of the faint changes for one direction. A clean texture that moves gives about a half.
_NOISY_MAJORITY, _CLEAR_MAJORITY = 0.22, 0.32
# A smaller majority than a pan's is a view that creeps, as a hand-held one does. The history then
# lags behind by so many pixels for each unit of the majority, beyond what chance gives.
_CHANCE_MAJORITY, _LAG = 0.04, 15.0


def camera_motion(
    grid: Grid, luma: Stored, change: Number, drift: Number, cell: Number, deviation: Number
) -> tuple[Number, Number]:
    """Return how far the camera pans, and a map of the error that slower motion gives the history.

    The first is 1 if it moves, or has just cut, down to 0 if it rests.

    Args:
        change: of each cell's luma, against its history.
        drift: the same against a backdrop, which is a mean of about the last ten frames.
        deviation: what noise gives a cell's luma.
    """
    across, down = luma.across(1) - luma.across(1, -1), luma.down(1) - luma.down(1, -1)

    # Most of the plain corners drift. A straight edge is no witness: it may slide along itself.
    is_corner = where(smaller(abs(across), abs(down)) > _CORNER * deviation, 1.0, 0.0)
    slope = larger(abs(across), abs(down)) * (0.5 / cell)  # a pixel
    has_drifted = abs(drift) > larger(_WITHIN_NOISE * deviation, _DRIFTED * slope)

    # A view of nothing but faint texture has no corners, and its changes pass for noise. But where
    # it moves left, cells brighten if their right is the brighter. Noise knows no such rule.
    is_faint = where(abs(change) < _WITHIN_NOISE * deviation, 1.0, 0.0)
    turn, steps = _sign(change) * is_faint, [_sign(across), _sign(down)]

    corners, drifted, voters, mean_turn, *sums = grid.means(
        is_corner,
        where(has_drifted, is_corner, 0.0),
        is_faint,
        turn,
        *(step * factor for step in steps for factor in (turn, is_faint)),
    )
    # New light turns all cells one way, and a sky slopes one way. That agreement is no motion.
    sideways, upwards = (
        votes - mean_turn * mean_step / (voters + 1e-3) for votes, mean_step in (sums[:2], sums[2:])
    )
    doubt = _FEW_VOTERS + _FEW_MORE_VOTERS / (1.0 * grid.rows * grid.columns)
    majority = square_root(sideways * sideways + upwards * upwards) / (voters + doubt)
    panning = larger(
        ramp(drifted / (corners + _FEW_CORNERS), _TRAFFIC, _PAN),
        ramp(majority, _NOISY_MAJORITY, _CLEAR_MAJORITY),
    )
    [roughness] = blurred(grid, [slope], 1)
    return panning, roughness * (larger(majority - _CHANCE_MAJORITY, 0) * _LAG)


def _sign(number: Number) -> Number:
    return clamp(number * 1e9, -1, 1)
