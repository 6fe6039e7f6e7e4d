"""The one path from columns to p-values, which a single test, a screen and the study all take."""
