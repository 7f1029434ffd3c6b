"""Prices, and the settlement with the main grid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prices:
    """Per MWh, with 0 ≤ sell < block < buy: the paper's β, γb, γs and π."""

    block: float
    buy: float
    sell: float
    pv_surplus: float = 0.0


def price_fault(prices: Prices, block_limits_mw: tuple[float, float] | None) -> tuple[str, str] | None:
    """Why no plan can be made at these prices, and the fix."""
    if not 0 <= prices.sell < prices.block < prices.buy:
        cause = (
            f"the prices are out of order: sell {prices.sell:g}, block {prices.block:g}, buy {prices.buy:g}"
        )
        return cause, "They must satisfy 0 <= sell < block < buy"
    return None
