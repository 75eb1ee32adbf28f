"""``forecast`` and ``backtest``, which choose among the methods: the trend model and the established ones."""
