"""Multivariate failure time analysis for million-row cohorts."""

from cohazard import _core, datasets, simulate
from cohazard._accelerated import AftFit, RecurrentAftFit, aft, recurrent_aft
from cohazard._association.estimator import cause_cross_ratio
from cohazard._association.result import CauseCrossRatio
from cohazard._bootstrap import Bootstrap
from cohazard._dependence.copula import copula_cox
from cohazard._dependence.copula_fit import CopulaCoxFit
from cohazard._dependence.frailty import frailty_cox
from cohazard._dependence.frailty_fit import FrailtyCoxFit
from cohazard._empirical.incidence import joint_incidence
from cohazard._empirical.incidence_result import JointIncidence
from cohazard._empirical.survival import JointSurvival, joint_survival
from cohazard._hazards.competing import competing_cox, fine_gray
from cohazard._hazards.competing_fit import CompetingCoxFit, FineGrayFit
from cohazard._hazards.cox import cox
from cohazard._hazards.cox_fit import CoxFit
from cohazard._hazards.joint import joint_cox
from cohazard._hazards.joint_fit import JointCoxFit
from cohazard._hazards.pairwise import pairwise_cox
from cohazard._hazards.pairwise_fit import PairwiseCoxFit
from cohazard._intake.points import grid
from cohazard._lehmann.estimators import lehmann, pseudo_observations
from cohazard._lehmann.fit import LehmannFit
from cohazard._life_tables.estimators import cumulative_incidence, kaplan_meier
from cohazard._life_tables.incidence import CumulativeIncidence
from cohazard._life_tables.survival import KaplanMeier
from cohazard._map.estimator import disease_map
from cohazard._map.result import DiseaseMap
from cohazard._pairs import to_pairs
from cohazard._publication.frame import PaperTable
from cohazard._publication.models import table
from cohazard._rates.estimator import rates
from cohazard._rates.result import Rates
from cohazard._recurrent.censoring import censoring_cox
from cohazard._recurrent.frames import event_history, start_stop
from cohazard._recurrent.mean import MeanFunction, mean_function
from cohazard._recurrent.rates import recurrent_cox
from cohazard._recurrent.rates_fit import RecurrentCoxFit
from cohazard._register.records import Events
from cohazard._register.study import Study, follow_up
from cohazard._regression import Regression
from cohazard._runtime import config
from cohazard._specification import Competing, Path, States, Surv, Varying
from cohazard._states.estimators import multi_state, multi_state_cox
from cohazard._states.fit import MultiStateCoxFit
from cohazard._states.table import MultiState
from cohazard.errors import (
    ApproximationWarning,
    AssumptionWarning,
    BootstrapWarning,
    CohazardError,
    CohazardWarning,
    CollinearityError,
    ConvergenceWarning,
    EmptyRiskSetWarning,
    EstimationError,
    InputError,
    MissingDataWarning,
    SmallSampleWarning,
    SupportWarning,
    UndefinedEstimateWarning,
)

__version__ = _core.VERSION

__all__ = [
    "AftFit",
    "ApproximationWarning",
    "AssumptionWarning",
    "Bootstrap",
    "BootstrapWarning",
    "CauseCrossRatio",
    "CohazardError",
    "CohazardWarning",
    "CollinearityError",
    "Competing",
    "CompetingCoxFit",
    "ConvergenceWarning",
    "CopulaCoxFit",
    "CoxFit",
    "CumulativeIncidence",
    "DiseaseMap",
    "EmptyRiskSetWarning",
    "EstimationError",
    "Events",
    "FineGrayFit",
    "FrailtyCoxFit",
    "InputError",
    "JointCoxFit",
    "JointIncidence",
    "JointSurvival",
    "KaplanMeier",
    "LehmannFit",
    "MeanFunction",
    "MissingDataWarning",
    "MultiState",
    "MultiStateCoxFit",
    "PairwiseCoxFit",
    "PaperTable",
    "Path",
    "Rates",
    "RecurrentAftFit",
    "RecurrentCoxFit",
    "Regression",
    "SmallSampleWarning",
    "States",
    "Study",
    "SupportWarning",
    "Surv",
    "UndefinedEstimateWarning",
    "Varying",
    "aft",
    "cause_cross_ratio",
    "censoring_cox",
    "competing_cox",
    "config",
    "copula_cox",
    "cox",
    "cumulative_incidence",
    "datasets",
    "disease_map",
    "event_history",
    "fine_gray",
    "follow_up",
    "frailty_cox",
    "grid",
    "joint_cox",
    "joint_incidence",
    "joint_survival",
    "kaplan_meier",
    "lehmann",
    "mean_function",
    "multi_state",
    "multi_state_cox",
    "pairwise_cox",
    "pseudo_observations",
    "rates",
    "recurrent_aft",
    "recurrent_cox",
    "simulate",
    "start_stop",
    "table",
    "to_pairs",
]
