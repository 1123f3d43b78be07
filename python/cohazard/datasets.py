"""Public data sets, as they are distributed with R's ``survival`` package."""

from importlib.resources import files

import polars as pl

__all__ = ["bladder", "colon", "rats", "retinopathy", "retinopathy_pairs"]


def _read(name: str) -> pl.DataFrame:
    text = files("cohazard").joinpath("data", f"{name}.csv").read_bytes()
    return pl.read_csv(text, null_values="NA", infer_schema_length=None)


def bladder() -> pl.DataFrame:
    """Recurrences of bladder tumours under placebo or thiotepa, as start-stop rows in months.

    85 patients and 132 recurrences; the one patient with no follow-up is left out. ``number`` and
    ``size`` describe the first tumours. From Byar (1980).
    """
    return _read("bladder")


def colon() -> pl.DataFrame:
    """Days to recurrence and to death for 929 patients in a trial of colon cancer therapy.

    ``rx`` is the arm, ``node4`` marks more than four positive nodes, and ``nodes`` has missing
    values. From Laurie et al. (1989) and Moertel et al. (1990).
    """
    return _read("colon")


def rats() -> pl.DataFrame:
    """Time to tumour in 100 litters of three rats, one of them treated (``rx``).

    From Mantel, Bohidar and Ciminera (1977).
    """
    return _read("rats")


def retinopathy() -> pl.DataFrame:
    """Months to loss of vision for 197 patients, one row per eye, one eye treated (``trt``).

    From the Diabetic Retinopathy Study; Huster, Brookmeyer and Self (1989).
    """
    return _read("retinopathy")


def retinopathy_pairs() -> pl.DataFrame:
    """The same study with one row per patient. ``risk`` is the mean score of the two eyes.

    From the Diabetic Retinopathy Study; Huster, Brookmeyer and Self (1989).
    """
    return _read("retinopathy_pairs")
