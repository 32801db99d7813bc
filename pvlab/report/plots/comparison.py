"""The table and the figure of a result of `pvlab.compare`."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pvlab._arguments import check_choice
from pvlab.quantities import names_of
from pvlab.report.plots.canvas import literal, on_axes

_SCORES = ("error_over_bound", "rms_error", "rmse")  # The most telling comes first.


def _accuracy(case: xr.Dataset, quantity: str) -> tuple[str, pd.DataFrame]:
    """Return the name of the most telling score that a case has, and its values for each method."""
    check_choice("quantity", quantity, case["quantity"].values.tolist())
    case, symbol = case.sel(quantity=quantity), names_of(quantity).symbol
    score = next((name for name in _SCORES if case[name].notnull().any()), "rmse")
    labels = (
        f"rms error of {symbol} over its bound",
        f"rms error of {symbol} ({case['units'].item()})",
        f"median rmse ({case['rmse_units'].item()})",
    )
    columns = {"error": score, "Monte Carlo error": f"{score}_stderr", "on common curves": f"common_{score}"}
    return labels[_SCORES.index(score)], pd.DataFrame(
        {key: case[x].to_pandas() if x in case else np.nan for key, x in columns.items()}
    )


def comparison_table(result: xr.Dataset, quantity: str = "resistance_series") -> pd.DataFrame:
    """Tabulate a comparison: each method's failures, time and accuracy on each case.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `pvlab.compare`.
    quantity : str
        The parameter whose error is shown where the truth is known, or "p_mp".

    Returns
    -------
    pandas.DataFrame
        A row for each case and method. ``score`` says what the ``error`` is: the rms error over the
        Cramér-Rao bound, or without a bound the rms error, or without a truth the rmse. It is taken over the
        curves ``fitted``, and again over the ``common`` curves, which all methods have fitted.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import comparison_table
    >>> table = comparison_table(pvlab.compare(["cd", "spr"], "rtc_france"))
    >>> table.loc["rtc_france", "cd"][["data", "score"]].tolist()
    ['measured', 'median rmse (A)']
    """
    tables = {}
    for name in np.atleast_1d(result["case"]):
        case = result.sel(case=name) if "case" in result.dims else result
        score, errors = _accuracy(case, quantity)
        columns = {"data": case["data"].item(), "fitted": case["ok"].sum("curve"), "failed": case["failed"]}
        columns |= {"common": int(case["common"].sum()), "µs a curve": 1e6 * case["seconds"], "score": score}
        tables[name] = pd.DataFrame(columns, errors.index).join(errors)
    return pd.concat(tables, names=["case"])


def plot_comparison(result: xr.Dataset, quantity: str = "resistance_series") -> list[Axes]:
    """Draw accuracy against time, with a panel for each case. The best methods lie at the lower left.

    A bar is two Monte Carlo errors. Where a method has failed on some curves, the legend says so, and a ring
    shows each method's error on the curves that all have fitted.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `pvlab.compare`.
    quantity : str
        The parameter whose error is shown where the truth is known, or "p_mp".

    Returns
    -------
    list of matplotlib.axes.Axes
        The panels.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.plots import plot_comparison
    >>> (ax,) = plot_comparison(pvlab.compare(["cd", "spr"], "rtc_france"))
    >>> ax.get_title()
    'rtc_france: 1 measured curve'
    """
    cases = comparison_table(result, quantity).groupby("case", sort=False)
    with on_axes(None, (7.5, 3.0 * len(cases)), lambda x: x.subplots(len(cases), sharex=True)) as made:
        axes = list(np.ravel(made))
        for ax, (case, table) in zip(axes, cases, strict=True):
            for k, ((_, method), row) in enumerate(table.iterrows()):
                count, time = row["fitted"] + row["failed"], row["µs a curve"]
                label = literal(method, 40) + (f" (failed on {row['failed']:,})" if row["failed"] else "")
                label += " (infinite error)" if np.isinf(row["error"]) else ""
                marker = "osD^"[k // 8 % 4]  # The style has eight colours.
                ax.errorbar(
                    time, row["error"], 2 * row["Monte Carlo error"], fmt=marker, ms=6, c=f"C{k}", label=label
                )
                if row["common"] < table["fitted"].max():
                    ax.plot(time, row["on common curves"], "o", ms=11, mfc="none", c=f"C{k}")
            rings = (
                f"Rings: the {row['common']:,} curves that all fit"
                if row["common"] < table["fitted"].max()
                else None
            )
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title=rings)
            title = f"{case}: {count:,} {row['data']} curve{'s' * (count > 1)}"
            ax.set(
                xscale="log",
                yscale="log" if table["error"].between(0, np.inf, inclusive="neither").any() else "linear",
                ylabel=literal(row["score"]),
                title=literal(title),
            )
        ax.set_xlabel("Time for a curve on one core (µs)")
    return axes
