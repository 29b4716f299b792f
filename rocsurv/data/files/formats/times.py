"""The dates and durations of SAS, Stata and SPSS, which are plain numbers with a format for display."""

import re

import numpy as np
import pandas as pd

from rocsurv.data.files.report import Report, quoted
from rocsurv.data.tables.rtimes import in_microseconds

_DAY, _YEAR = 86_400, 365 * 86_400
_WIDTH = r"\d*\.?\d*"
_SAS_DATES = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|PDJUL[GI]|QTRR?|WEEKDAY|YEAR|YYMON|YYQZ|"
    "(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|(B|E|IS)8601DA|"
    "(NLDATE|JDATE|JNENGO)[A-Z]*|H(EB)?DATE|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_DATETIMES = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|"
    "NLDATM[A-Z]*|[A-Z]{3}DFDT|(JDATEY|JNENGO)TW?"
)
_SAS_TIMES = "TIME|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)|JTIME[A-Z]*"
# For each program: a format, the seconds in its unit, and what it is. The first that matches holds.
# A "clock" shows only the time of day, of either a duration or a date.
_FORMATS: dict[str, list[tuple[str, float, str]]] = {
    "SAS": [
        (f"(?i:{_SAS_DATETIMES}){_WIDTH}", 1, "date"),
        (f"(?i:{_SAS_DATES}){_WIDTH}", _DAY, "date"),
        (f"(?i:{_SAS_TIMES}){_WIDTH}", 1, "duration"),
        (f"(?i:TOD|TIMEAMPM){_WIDTH}", 1, "clock"),
    ],
    "SPSS": [
        (f"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}", 1, "date"),
        (f"[DM]?TIME{_WIDTH}", 1, "duration"),
    ],
    "Stata": [
        (r"%-?t[cC]([Hh]{2}|Hh|hH|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:._!+ ])+", 0.001, "clock"),
        (r"%-?t[cC].*", 0.001, "date"),
        (r"%-?t?d.*", _DAY, "date"),
    ],
}
_PERIODS_IN_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2, "y": 1}
# The months that began just after a leap second. Stata's %tC counts those seconds, and no other format does.
_AFTER_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="datetime64[s]",
)


def formatted_times(series: pd.Series, program: str, shown_as: str, report: Report) -> pd.Series | None:
    """Read numbers as the dates or durations that their format shows. Any other format gives None."""
    name, origin = str(series.name), np.datetime64("1582-10-14" if program == "SPSS" else "1960-01-01", "s")
    if series.dtype.kind not in "iuf":
        return None
    numbers = series.to_numpy(dtype=float)
    if period := re.match("%-?t([wmqhy])", shown_as):
        seconds, kind = (_period_starts(numbers, period[1]) - origin) / np.timedelta64(1, "s"), "date"
        report.guess(f"the periods of the format {shown_as} were read as their first days.", name)
    elif found := [x for x in _FORMATS[program.split()[0]] if re.fullmatch(x[0], shown_as)]:
        _, unit, kind = found[0]
        seconds = np.clip(numbers, -1e30, 1e30) * unit
    else:
        if re.match("%-?tb", shown_as):
            report.guess(
                "kept as numbers, which count the days of a business calendar in another file.", name
            )
        return None
    if re.match("%-?tC", shown_as):
        leaps = np.sort(_AFTER_LEAPS - origin).astype(float) + np.arange(1, len(_AFTER_LEAPS) + 1)
        seconds -= np.searchsorted(leaps, seconds, side="right")
    times = in_microseconds(seconds, "timedelta64[us]").to_numpy()
    if len(lost := np.unique(numbers[np.isnat(times) & ~np.isnan(numbers)])):
        report.guess(f"{quoted(lost)} read as missing, as no date or duration is so large.", name)
    if kind == "duration" or (kind == "clock" and not np.any(np.abs(seconds[~np.isnat(times)]) >= _YEAR)):
        report.note("durations.", name)
        return pd.Series(times, series.index)
    return pd.Series(origin + times, series.index)


def _period_starts(numbers: np.ndarray, period: str) -> np.ndarray:
    """Stata counts periods from 1960, and years from 0. Each of its years has 52 weeks, the last one long."""
    fits, in_year = np.abs(numbers) < 1e6, _PERIODS_IN_YEAR[period]
    years, within = np.divmod(np.floor(np.where(fits, numbers, 0)).astype(np.int64), in_year)
    starts = (years - (1970 if period == "y" else 10)).astype("datetime64[Y]")
    steps = (
        within.astype("m8[W]").astype("m8[D]") if period == "w" else (within * 12 // in_year).astype("m8[M]")
    )
    return np.where(fits, (starts + steps).astype("datetime64[s]"), np.datetime64("NaT", "s"))
