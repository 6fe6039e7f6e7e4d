"""The test of a marker against a follow-up time that may be censored.

A censored time cannot be ranked like other columns: short ones mix early events with late
enrolment, so any marker that drifts with the date would be found. The question is instead whether
the marker tells which of the rows that are still at risk has the next event.

``hazards`` turns that into moments, as weighted log-rank tests do. ``evidence`` gives their Bayes
factor and its null, and ``testing`` sets both beside the test of a screen's other pairs.
"""
