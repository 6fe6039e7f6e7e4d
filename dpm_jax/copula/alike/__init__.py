"""The copula engine on rows that are alike, which sees a pair in two *views*.

The first is the columns as they are, with each moment scaled to the variance that their likeness
gives it. The second is their *innovations*: what a row's neighbours do not predict. Slow links show
best in the first. Quick ones show best in the second, which has many more independent rows.

``memory`` and ``features`` prepare each column once, ``statistic`` scores pairs on the device, and
``testing`` adds lags and effect sizes. ``parts`` splits a correlation by units, and
``stationarity`` names the time series that break the assumptions.
"""
