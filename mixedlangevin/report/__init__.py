"""A fit as one self-contained page that a biologist can read."""

import os
from functools import partial

from mixedlangevin.report.maps import report_maps
from mixedlangevin.report.page import plain_figures, write_page
from mixedlangevin.results.result import LangevinResult


def write_report(fit: LangevinResult, path: str | os.PathLike[str], *, seed: int = 0) -> None:
    """Write the data, model, estimates in words, figures and warnings as one HTML file.

    Parameters
    ----------
    fit
        A fitted model.
    path
        The file to write.
    seed
        Of the draws behind the bands and the maps' errors.

    Examples
    --------
    >>> ml.write_report(ml.Langevin("sigma ~ sex", tracks).fit(), "report.html")
    """
    write_page(fit, report_maps(fit, seed), partial(plain_figures, fit, seed), path, seed)
