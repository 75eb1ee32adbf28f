"""Forecasts. A method maps a history and a ``Future`` to a ``Projection``, which a ``Forecast`` presents."""
