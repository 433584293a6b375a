"""The sized shock."""

ORDER = 24
TABLES = {
    "sized_shock": "The size of the last shock that hits the target, which is over the baseline."
}
