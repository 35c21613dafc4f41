"""The one name in `trial` that needs the measurement pipeline, and is therefore defined above both."""

from emameasure._ema_power import ema_power

__all__ = ["ema_power"]
