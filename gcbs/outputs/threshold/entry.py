"""The keys of an entry of thresholds."""

from gcbs.config.schema import Orders, Static
from gcbs.models.registry import ORDERS


class Threshold(Static):
    kind, section = "threshold", "thresholds"
    method = "the static threshold"
    orders: Orders = list(ORDERS)
