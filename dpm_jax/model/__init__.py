"""The prior, stick-breaking weights and the random draws behind them."""
