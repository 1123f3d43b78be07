"""Public data sets, as they are distributed with R's ``survival`` package."""

from importlib.resources import files

import polars as pl

__all__ = [
    "bladder",
    "colon",
    "flchain",
    "mgus",
    "nafld_diagnoses",
    "nafld_people",
    "rats",
    "retinopathy",
    "retinopathy_pairs",
]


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


def flchain() -> pl.DataFrame:
    """Days to death for 7,874 residents of Olmsted County aged 50 or more.

    ``age`` is that at the blood sample, in whole years, and ``kappa`` and ``lambda`` are its free
    light chains. Three people died on the day of the sample. From Dispenzieri et al. (2012).
    """
    return _read("flchain")


def mgus() -> pl.DataFrame:
    """Months to progression or death for 1,384 patients with a monoclonal gammopathy.

    ``cause`` is ``"progression"``, ``"death"`` or ``"censored"``, and ``age`` is that at diagnosis.
    ``hgb`` and ``mspike`` have missing values. From Kyle et al. (2002).
    """
    return _read("mgus")


def nafld_diagnoses() -> pl.DataFrame:
    """34,340 diagnoses of ``nafld_people``, in ``days`` since the index date. Some come before it.

    From Allen et al. (2018).
    """
    return _read("nafld_diagnoses")


def nafld_people() -> pl.DataFrame:
    """17,549 people of Olmsted County with fatty liver disease, or matched to one who has it.

    ``age`` is that at the index date, in whole years, and ``days`` runs from then until the person
    ``died`` or was censored. ``set`` is the matched set, and ``bmi`` has missing values. From Allen
    et al. (2018).
    """
    return _read("nafld_people")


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
