"""A figure outside pyplot. Importing this module needs matplotlib."""

import io

from matplotlib.figure import Figure


class StandaloneFigure(Figure):
    """Notebooks show a plain ``Figure`` only after pyplot has started; this one shows itself."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
