"""First-order terms for the products in the polar flow equations (the paper's 39 and 40)."""


def taylor_terms(point: float) -> tuple[float, float, float]:
    """(a, b, c) about V = `point` and θ = 0, for V_i V_j cos θ ≈ a + b (V_i + V_j) and V_i V_j sin θ ≈ c θ."""
    return -(point**2), point, point**2


def taylor_errors(point: float, low: float, high: float, angle: float) -> tuple[float, float]:
    """Bounds on the errors of the two terms, for voltages from `low` to `high` and |θ| up to `angle`.

    They shrink as the ranges close in on the point of expansion, which is this linearisation's only fineness.
    """
    reach = max(high - point, point - low)
    product_reach = max(abs(high**2 - point**2), abs(point**2 - low**2))
    return reach**2 + high**2 * angle**2 / 2, product_reach * angle + high**2 * angle**3 / 6
