"""The result of `validate`: two tables of predictions, and the figures that follow from them.

Throughout, "found" counts the levels that the truth shows to be involved, and "expected" is the
sum of their risks. `scores.py` has the arithmetic, and `verdict.py` the sentences.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lypymc._answers.validation.scores import (
    accuracy_scores,
    calibration,
    net_benefit,
    poisson_interval,
    resampled,
    standard_error,
)
from lypymc._answers.validation.verdict import verdict_on_findings, verdict_on_risks
from lypymc._answers.volumes.one_patient import what_a_miss_covers
from lypymc._data.cohorts import outcomes
from lypymc._domain.arrays import Floats, Mask, Positions
from lypymc._domain.labels import as_label, label_order
from lypymc._domain.support import is_small
from lypymc._errors import InputError, printable, unknown_name, warn

# The upper ends of the ranges of risk in the calibration curve.
_RISK_EDGES = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1)
# With disease in fewer patients than this, resampling gives too narrow an interval.
_FEW_PATIENTS = 20


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation:
    """How a fit's risks compare with the truth, as `validate` returns it.

    All intervals are 95% intervals, from resampling patients.

    Attributes:
        levels: A row for each level with a reading, in the patients who have a scored level:
            `patient`, `side`, `level`, whether it reads `positive`, its `risk`, and its `truth`
            if that is known.
        volumes: A row for each of those patients and several values of `limit`. It describes the
            patient's `volume`: its number of `levels`, whether disease was `found` outside it, the
            `expected` chance of that in the levels whose truth is known, and `expected_anywhere`.
        table: The columns of all patients. `patient` is a position in this table.
        threshold: Negative levels with a lower risk are "below threshold".
        limit: The limit of the volumes in the summary.
        readings: The modalities that the risks rest on, or without a truth the log scores.
        truth: The modality that the risks are compared with.
        in_fit: How many of the patients seem to have been in the fit.
        notes: What a reader must know of the test.
        cautions: The fit's own warnings.
        log_scores: Without a truth, the log-probability of each patient's findings.
        checks: Without a truth, the result of `scan` on these patients.

    Examples:
        >>> table = pd.DataFrame({
        ...     "t_category": [1, 2, 3, 4],
        ...     "CT_ipsi_III": [False, False, False, True],
        ...     "pathology_ipsi_III": [False, False, True, True],
        ... })
        >>> result = lp.validate(lp.shipped_fit("oropharynx"), lp.read_cohort(table))
        >>> result.counts.loc[["negative", "positive"], ["n", "found"]]
                  n  found
        negative  3      1
        positive  1      1
    """

    levels: pd.DataFrame
    volumes: pd.DataFrame
    table: pd.DataFrame
    threshold: float
    limit: float
    readings: tuple[str, ...]
    truth: str
    in_fit: int = 0
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    log_scores: Floats = field(default_factory=lambda: np.zeros(0))
    checks: pd.DataFrame | None = None

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The rows of `levels` whose truth is known."""
        self._require_truth()
        return self.levels[self.levels["truth"].notna()]

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The involved levels, found and expected, by what their readings say.

        The rows are the levels that read `negative`, those that read `positive`, and the negative
        ones whose risk is `below_threshold`. Of `n` scored levels, `found` were involved and
        `expected` should have been. Their `ratio` has the interval from `lower` to `upper`.
        `unknown` counts the levels whose truth is not known. Were those all healthy, `found` would
        have to be set against `expected_with_unknown`.
        """
        scored = self._by_reading(self.scored)
        rows = {}
        for name, levels in self._by_reading(self.levels).items():
            rows[name] = _found_and_expected(scored[name]) | {
                "unknown": int(levels["truth"].isna().sum()),
                "expected_with_unknown": levels["risk"].sum(),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The scores of all scored levels, each as an `estimate` from `lower` to `upper`.

        The rows are `log_loss` (a sum in nats), `brier`, `auc`, and the `intercept` and `slope` of
        calibration, which are 0 and 1 for right risks. These two are infinite where no finite value
        fits best, as when every level is involved.
        """
        patient, truth, risk = _as_arrays(self.scored)

        def all_scores(weights: Floats) -> dict[str, Floats]:
            return accuracy_scores(truth, risk, weights) | {
                "intercept": calibration(truth, risk, weights, free_slope=False),
                "slope": calibration(truth, risk, weights, free_slope=True),
            }

        return resampled(patient, all_scores)

    def by(self, *columns: str) -> pd.DataFrame:
        """Give the counts and scores of groups of levels.

        Args:
            *columns: `"side"`, `"level"`, or any columns of the cohort.

        Returns:
            A row for each group, with its `patients`, `levels`, `log_loss`, `brier` and `auc`, and
            the figures of `counts` under names such as `negative_found`.
        """
        if not columns or not all(isinstance(name, str) for name in columns):
            raise InputError('Name what to group by, as in by("side", "level") or by("hospital").')
        columns = tuple(dict.fromkeys(columns))
        keys = [self._label_of_each_level(name) for name in columns]
        if columns not in self._tables_by:
            groups = self.scored.groupby(keys, observed=True)
            rows = [self._summary_of(levels) for _, levels in groups]
            self._tables_by[columns] = pd.DataFrame(rows, groups.size().index)
        return self._tables_by[columns].copy()

    @cached_property
    def _tables_by(self) -> dict[tuple[str, ...], pd.DataFrame]:
        """What `by` has given so far. A text and a page ask for the same, and it takes long."""
        return {}

    def calibration(self, *, min_patients: int = 1) -> pd.DataFrame:
        """Give the calibration curve: the share of involved levels in ranges of risk.

        Args:
            min_patients: A range with a count below this joins the next one.

        Returns:
            A row for each range, with its `patients`, its `n` levels, how many were `found`
            involved, the mean `risk`, and the `observed` share from `lower` to `upper`.
        """
        ranges = pd.cut(self.scored["risk"], _risk_edges(self.scored, min_patients))
        rows = {}
        for risk_range, levels in self.scored.groupby(ranges, observed=True):
            counts = _found_and_expected(levels)
            risk = levels["risk"].mean()
            rows[risk_range] = counts | {
                "patients": levels["patient"].nunique(),
                "risk": risk,
                "observed": counts["found"] / len(levels),
                "lower": min(1, counts["lower"] * risk),
                "upper": min(1, counts["upper"] * risk),
            }
        columns = ["patients", "n", "found", "risk", "observed", "lower", "upper"]
        return pd.DataFrame(rows.values(), list(rows), columns)

    def net_benefit(
        self, thresholds: Sequence[float] | None = None, *, negative: bool = False
    ) -> pd.DataFrame:
        """Give the net benefit per level of treating the levels whose risk reaches a threshold.

        At the threshold p, a treated level gains 1 if it is involved, and loses p / (1 - p) if not.

        Args:
            thresholds: The thresholds, by default 1% to 30%.
            negative: Whether to count only the levels that read negative, where the choice is open.

        Returns:
            A row for each threshold, with the benefit of following the `model`, from `lower` to
            `upper`, beside those of treating `all` and `none`.
        """
        cuts = np.arange(1, 31) / 100 if thresholds is None else np.ravel(thresholds)
        if not len(cuts) or cuts.dtype.kind != "f" or not ((cuts > 0) & (cuts < 1)).all():
            raise InputError("Thresholds must be numbers between 0 and 1. Write 5% as 0.05.")
        levels = self._by_reading(self.scored)["negative"] if negative else self.scored
        patient, truth, risk = _as_arrays(levels)

        def benefits(weights: Floats) -> dict[str, Floats]:
            by_threshold = net_benefit(truth, risk, cuts, weights).T
            return {str(i): benefit for i, benefit in enumerate(by_threshold)}

        table = resampled(patient, benefits).rename(columns={"estimate": "model"})
        table.index = pd.Index(cuts, name="threshold")
        involved = truth.mean() if len(truth) else np.nan
        return table.assign(all=involved - (1 - involved) * cuts / (1 - cuts), none=0.0)

    def against(self, other: "Validation") -> pd.DataFrame:
        """Subtract another validation's scores from this one's, paired on the same levels.

        Args:
            other: The validation of another fit on the same cohort.

        Returns:
            The differences in `log_loss`, `brier` and `auc`, each as an `estimate` from `lower` to
            `upper`. A lower loss and a higher `auc` are better.
        """
        if not isinstance(other, Validation):
            raise InputError("Compare with another validation: against(lp.validate(fit, cohort)).")
        keys = ["patient", "side", "level"]
        # Two fits may list their levels in different orders, so both are sorted by name.
        as_text = {"side": str, "level": str}
        levels = self.scored.astype(as_text).sort_values(keys)
        other_levels = other.scored.astype(as_text).sort_values(keys)
        if not np.array_equal(levels[[*keys, "truth"]], other_levels[[*keys, "truth"]]):
            raise InputError(
                "The two did not score the same levels. Validate both on one cohort, with the same "
                "levels, truth and readings."
            )
        patient, truth, risk = _as_arrays(levels)
        other_risk = other_levels["risk"].to_numpy()

        def differences(weights: Floats) -> dict[str, Floats]:
            scores = accuracy_scores(truth, risk, weights)
            other_scores = accuracy_scores(truth, other_risk, weights)
            return {name: scores[name] - other_scores[name] for name in scores}

        return resampled(patient, differences)

    def misses(self) -> pd.DataFrame:
        """Count the patients with disease outside their volume, as its limit moves.

        Only the fit's own levels and sides count.

        Returns:
            A row for each `limit`, with the `patients`, their mean number of treated `levels`, the
            share with `one_side_spared` (NaN for a fit of one side), and in how many patients
            disease outside the volume was `found`, was `expected` in the levels whose truth is
            known, and was `expected_anywhere`.
        """
        self._require_truth()
        return self.volumes.groupby("limit").agg(
            patients=("patient", "size"),
            levels=("levels", "mean"),
            one_side_spared=("one_side_spared", "mean"),
            found=("found", "sum"),
            expected=("expected", "sum"),
            expected_anywhere=("expected_anywhere", "sum"),
        )

    def verdict(self, *, min_patients: int = 1) -> tuple[str, str]:
        """Say in plain words whether the risks of hidden disease hold.

        Args:
            min_patients: A count below this is not given.

        Returns:
            Two sentences: what was found, and what follows from it.
        """
        if self.checks is not None:
            return verdict_on_findings(self.checks, self.truth, len(self.table))
        n_patients = self.scored["patient"].nunique()
        return verdict_on_risks(self.counts.loc["negative"], self.truth, n_patients, min_patients)

    def to_dict(self) -> dict[str, object]:
        """Gather the main figures.

        Returns:
            What `lypymc validate --json` prints.
        """
        if self.checks is None:
            figures = {
                "patients": self.scored["patient"].nunique(),
                "levels": len(self.scored),
                **self.scores["estimate"].to_dict(),
                **self.counts.to_dict("index"),
                "intervals": self.scores[["lower", "upper"]].to_dict("index"),
                "volume": self.misses().loc[[self.limit]].reset_index().to_dict("records")[0],
            }
        else:
            findings = {
                "patients": len(self.log_scores),
                "log_score": float(self.log_scores.sum()),
                "se": standard_error(self.log_scores),
                "tried": len(self.checks),
                "misfits": self.checks[self.checks["misfit"]].to_dict("records"),
            }
            figures = {"patients": 0, "levels": 0, "findings": findings}
        return figures | {
            "truth": self.truth,
            "readings": list(self.readings),
            "threshold": self.threshold,
            "in_fit": self.in_fit,
            "verdict": list(self.verdict()),
            "notes": [*self.notes, *self.cautions],
        }

    def __repr__(self) -> str:
        tables = [table.to_string(float_format="{:.3f}".format) for table in self._shown_tables()]
        paragraphs = ["\n".join(self.verdict()), *tables, "\n".join(self._shown_notes())]
        return printable("\n\n".join(paragraphs))

    def _repr_html_(self) -> str:
        page = f"<p><b>{html.escape(' '.join(self.verdict()))}</b></p>"
        for table in self._shown_tables():
            page += table.to_html(float_format="{:.3f}".format, border=0)
        for note in self._shown_notes():
            page += f"<p>{html.escape(note)}</p>"
        return page

    def _shown_tables(self) -> list[pd.DataFrame]:
        if self.checks is not None:
            return [self.checks.head(5)[["event", "group", "k", "n", "predicted", "adjusted"]]]
        return [self.counts.loc[:, :"upper"], self.scores]

    def _shown_notes(self) -> list[str]:
        if self.checks is not None:
            log_score = f"The log score of their findings is {self.log_scores.sum():.1f}."
            return [log_score, *self.notes, *self.cautions]
        negative = self.counts.loc["negative"]
        volume = self.misses().loc[self.limit]
        return [
            f"Surgeons choose what to dissect: {negative['unknown']:,.0f} more negative levels of "
            f"these patients have no {self.truth}. Were they all healthy, it would be "
            f"{negative['found']:.0f} found against {negative['expected_with_unknown']:.0f} "
            "expected.",
            f"At a limit of {100 * self.limit:g}%, volumes have {volume['levels']:.1f} levels on "
            f"average. Disease was found outside them in {volume['found']:.0f} patients, and "
            f"expected there in {volume['expected']:.0f}. {scope_of(self.levels)}",
            *self.notes,
            *self.cautions,
        ]

    def _require_truth(self) -> None:
        if self.checks is not None:
            raise InputError(
                f"These patients have no {self.truth}, so no level was scored. Take their checks "
                f"and log scores instead, or validate on patients with {self.truth}."
            )

    def _by_reading(self, levels: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Split levels into the three groups that `counts` has as its rows."""
        negative = levels[~levels["positive"]]
        return {
            "negative": negative,
            "positive": levels[levels["positive"]],
            "below_threshold": negative[negative["risk"] < self.threshold],
        }

    def _label_of_each_level(self, column: str) -> pd.Series:
        """Give the side, the level or the patient's label in a column, for each row of `scored`."""
        if column in ("side", "level"):
            return self.scored[column]
        if column not in self.table:
            raise unknown_name("column", column, ["side", "level", *self.table])
        if outcomes.outcome_columns([column]):
            warn(f"{column} follows from the truth, so even right risks look wrong within it.")
        labels = [as_label(value) for value in self.table[column].iloc[self.scored["patient"]]]
        order = sorted(set(labels), key=label_order)
        return pd.Series(pd.Categorical(labels, order), self.scored.index, name=column)

    def _summary_of(self, levels: pd.DataFrame) -> dict[str, float]:
        """Give the row of `by` for one group of scored levels."""
        _, truth, risk = _as_arrays(levels)
        with np.errstate(all="ignore"):
            scores = accuracy_scores(truth, risk, np.ones((1, len(levels))))
        row = {"patients": levels["patient"].nunique(), "levels": len(levels)}
        row |= {name: score.item() for name, score in scores.items()}
        for reading, group in self._by_reading(levels).items():
            for name, value in _found_and_expected(group).items():
                row[f"{reading}_{name}"] = value
        return row


def scope_of(levels: pd.DataFrame) -> str:
    """Say in a sentence which sites a miss can lie in, from `Validation.levels`."""
    sides = levels["side"].cat.categories
    return what_a_miss_covers(list(sides), list(levels["level"].cat.categories))


def _as_arrays(levels: pd.DataFrame) -> tuple[Positions, Mask, Floats]:
    """Give the patient, the truth and the risk of each scored level."""
    return levels["patient"].to_numpy(), levels["truth"].to_numpy(bool), levels["risk"].to_numpy()


def _found_and_expected(levels: pd.DataFrame) -> dict[str, float]:
    """Count the involved among scored levels, and give the ratio to what their risks predict."""
    patient, truth, risk = _as_arrays(levels)
    n_involved = int(truth.sum())
    expected = float(risk.sum())
    ratios = resampled(patient, lambda weights: {"ratio": weights @ truth / (weights @ risk)})
    ratio, lower, upper = ratios.loc["ratio"]
    if expected and len(np.unique(patient[truth])) < _FEW_PATIENTS:
        least, most = poisson_interval(n_involved)
        lower = np.fmin(lower, least / expected)
        upper = np.fmax(upper, most / expected)
    return {
        "n": len(levels),
        "found": n_involved,
        "expected": expected,
        "ratio": ratio,
        "lower": lower,
        "upper": upper,
    }


def _risk_edges(levels: pd.DataFrame, min_patients: int) -> list[float]:
    """Keep each of the usual edges that leaves enough patients both below and above it."""
    patient, truth, risk = _as_arrays(levels)

    def has_enough(chosen: Mask) -> bool:
        too_small = is_small(int(truth[chosen].sum()), int(chosen.sum()), min_patients)
        return len(np.unique(patient[chosen])) >= min_patients and not too_small

    edges = [-1e-9]  # A range leaves out its lower end, and a risk may be 0.
    for edge in _RISK_EDGES:
        above = risk > edge
        inside = (risk > edges[-1]) & ~above
        if has_enough(inside) and (not above.any() or has_enough(above)):
            edges.append(edge)
    return edges
