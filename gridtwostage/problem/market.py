"""The market: its prices, the block, and the prices that steer a slot."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gridtwostage.devices.roles import SlowEntry

BLOCK = "block"  # its part of z
# Equal prices are pulled apart by this share of the price scale, so that one block is the best.
_TIE_SHARE = 1e-4
# The least price on losses, as shares of `buy` and of the price scale. It is enough to give each slot one
# answer, and too little to curtail sun that earns anything.
_LOSS_SHARE_OF_BUY, _LOSS_SHARE_OF_SCALE = 0.05, 0.005


@dataclass(frozen=True)
class Prices:
    """Per MWh, of any sign: the paper's β, γb, γs and π. With no block price, no block is traded."""

    block: float | None
    buy: float
    sell: float
    pv_surplus: float = 0.0


def price_fault(prices: Prices, block_limits_mw: tuple[float, float] | None) -> tuple[str, str] | None:
    """Why no plan can be made at these prices, and the fix."""
    block, buy, sell = prices.block, prices.buy, prices.sell
    if sell > buy:
        return f"the prices are out of order: sell {sell:g} is above buy {buy:g}", "Give sell <= buy"
    if block is not None and block_limits_mw is None and not sell <= block <= buy:
        return (
            f"the prices are out of order: sell {sell:g}, block {block:g}, buy {buy:g}",
            "The best block is then unbounded: keep sell <= block <= buy, or set block_limits_mw",
        )
    if prices.pv_surplus < 0:
        return "the pv_surplus price is negative", "Give zero or more"
    return None


def block_entry(prices: Prices, limits_mw: tuple[float, float] | None) -> SlowEntry:
    if prices.block is None:
        return SlowEntry(BLOCK, 0.0, 0.0)
    low, high = limits_mw or (-math.inf, math.inf)
    return SlowEntry(BLOCK, low, high, prices.block)


class EffectivePrices(NamedTuple):
    """What a slot minimises. Its marginal price λ lies in low..high, and its losses cost max(λ, losses).

    So no slot earns by heating the lines. Costs are always reported at the true prices.
    """

    low: float
    high: float
    losses: float


def effective_prices(prices: Prices, price_scale: float) -> EffectivePrices:
    tie, low, high = _TIE_SHARE * price_scale, prices.sell, prices.buy
    if prices.block is not None and low <= prices.block <= high:
        low, high = min(low, prices.block - tie), max(high, prices.block + tie)
    high = max(high, low + tie)
    losses = max(_LOSS_SHARE_OF_BUY * abs(prices.buy), _LOSS_SHARE_OF_SCALE * price_scale)
    # The solvers split the range at this price, and each side needs some width.
    if losses < low + tie:
        losses = min(losses, low)
    elif losses > high - tie:
        losses = max(losses, high)
    return EffectivePrices(low, high, losses)
