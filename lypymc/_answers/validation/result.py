"""The result of `validate`."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lypymc._answers.validation import scores as scoring
from lypymc._answers.validation.scores import resampled
from lypymc._answers.volumes.one_patient import what_a_miss_covers
from lypymc._data.cohorts import outcomes
from lypymc._domain.arrays import Floats, Mask, Positions
from lypymc._domain.labels import as_label, label_order
from lypymc._domain.support import is_small
from lypymc._errors import InputError, printable, unknown_name, warn

_ENDS = ["estimate", "lower", "upper"]
# A sum of risks that is 0 but for rounding, as with a sensitivity of 1.
_NOTHING = 1e-6
_EDGES = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1)
GROUPS = ("negative", "positive", "below_threshold")


def _arrays(levels: pd.DataFrame) -> tuple[Positions, Mask, Floats]:
    return levels["patient"].to_numpy(), levels["truth"].to_numpy(bool), levels["risk"].to_numpy()


def _losses(truth: Mask, risk: Floats, weights: Floats) -> dict[str, Floats]:
    return {
        "log_loss": scoring.total(scoring.losses(truth, risk), weights),
        "brier": weights @ (risk - truth) ** 2 / weights.sum(axis=1),
        "auc": scoring.auc(truth, risk, weights),
    }


def _counts(levels: pd.DataFrame) -> dict[str, float]:
    """With `ratio`, found over expected, and its interval."""
    patient, truth, risk = _arrays(levels)
    found, expected = int(truth.sum()), float(risk.sum())
    ratio, lower, upper = resampled(patient, lambda w: {"": w @ truth / (w @ risk)})[""]
    if expected and len(np.unique(patient[truth])) < 20:
        least, most = scoring.count_interval(found)
        lower, upper = np.fmin(lower, least / expected), np.fmax(upper, most / expected)
    counts = {"n": len(levels), "found": found, "expected": expected}
    return counts | {"ratio": ratio, "lower": float(lower), "upper": float(upper)}


def scope_of(levels: pd.DataFrame) -> str:
    """A sentence on the sites of the fit, from `Validation.levels`."""
    return what_a_miss_covers(*(list(levels[key].cat.categories) for key in ("side", "level")))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation:
    """How a fit's risks compare with the truth. All intervals are 95%, from resampling patients.

    Attributes:
        levels: Each level with a reading, in the patients who have a scored one: `patient`,
            `side`, `level`, whether it reads `positive`, its `risk`, and its `truth` if known.
        volumes: For each of those patients and several values of `limit`, the `volume`: its number
            of `levels`, whether disease was `found` outside it, the `expected` chance of that in
            the levels whose truth is known, and `expected_anywhere`.
        table: The columns of all patients, by `patient`.
        threshold: Negative levels with a lower risk are "below threshold".
        limit: That of the volumes in the summary.
        readings: The modalities that the risks rest on, or without a truth the log scores.
        truth: The modality that they are compared with.
        in_fit: How many of the patients seem to have been in the fit.
        notes: What a reader must know of the test.
        cautions: The fit's own warnings.
        log_scores: Without a truth, the log-probability of each patient's findings.
        checks: Without a truth, `scan` on these patients.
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

    def _check_scored(self) -> None:
        if self.checks is not None:
            raise InputError(
                f"These patients have no {self.truth}, so no level was scored. Take their checks "
                f"and log scores instead, or validate on patients with {self.truth}."
            )

    @cached_property
    def scored(self) -> pd.DataFrame:
        """Those `levels` whose truth is known."""
        self._check_scored()
        return self.levels[self.levels["truth"].notna()]

    def _groups(self, levels: pd.DataFrame) -> dict[str, pd.DataFrame]:
        negative = levels[~levels["positive"]]
        parts = negative, levels[levels["positive"]], negative[negative["risk"] < self.threshold]
        return dict(zip(GROUPS, parts, strict=True))

    @cached_property
    def counts(self) -> pd.DataFrame:
        """For the levels that read negative, positive, and negative below the threshold.

        `n`, `found`, `expected`, and the `ratio` of the last two from `lower` to `upper`. Then the
        number of levels of `unknown` truth, and `expected_with_unknown`: were those all healthy,
        `found` would have to be set against this.
        """
        rows, scored = {}, self._groups(self.scored)
        for name, own in self._groups(self.levels).items():
            rest = {
                "unknown": int(own["truth"].isna().sum()),
                "expected_with_unknown": own["risk"].sum(),
            }
            rows[name] = _counts(scored[name]) | rest
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`log_loss` (a sum in nats), `brier`, `auc`, and calibration `intercept` and `slope`."""
        patient, truth, risk = _arrays(self.scored)

        def every(weights: Floats) -> dict[str, Floats]:
            intercept, slope = scoring.calibration(truth, risk, weights)
            return _losses(truth, risk, weights) | {"intercept": intercept, "slope": slope}

        return pd.DataFrame.from_dict(resampled(patient, every), "index", columns=_ENDS)

    def by(self, *columns: str) -> pd.DataFrame:
        """The counts and scores for each `side`, `level`, or label of any column of the cohort."""
        if not columns or not all(isinstance(name, str) for name in columns):
            raise InputError('Name what to group by, as in by("side", "level") or by("hospital").')
        keys = []
        for name in dict.fromkeys(columns):
            if name in ("side", "level"):
                keys.append(self.scored[name])
                continue
            if name not in self.table:
                raise unknown_name("column", name, ["side", "level", *self.table])
            if outcomes.outcome_columns([name]):
                warn(f"{name} follows from the truth, so even right risks look wrong within it.")
            values = [as_label(value) for value in self.table[name].iloc[self.scored["patient"]]]
            order = sorted(set(values), key=label_order)
            keys.append(pd.Series(pd.Categorical(values, order), self.scored.index, name=name))

        def row(levels: pd.DataFrame) -> dict[str, float]:
            patient, truth, risk = _arrays(levels)
            with np.errstate(all="ignore"):
                losses = _losses(truth, risk, np.ones((1, len(levels))))
            found = {"patients": len(np.unique(patient)), "levels": len(levels)}
            counts = {name: _counts(own) for name, own in self._groups(levels).items()}
            flat = {f"{name}_{key}": v for name, own in counts.items() for key, v in own.items()}
            return found | {name: float(value[0]) for name, value in losses.items()} | flat

        groups = self.scored.groupby(keys, observed=True)
        return pd.DataFrame([row(own) for _, own in groups], groups.size().index)

    def calibration(self, *, min_patients: int = 1) -> pd.DataFrame:
        """For ranges of risk: `patients`, `n` levels, `found`, the mean `risk`, and the `observed`
        share from `lower` to `upper`. A range with counts below `min_patients` joins the next."""
        patient, truth, risks = _arrays(self.scored)

        def enough(own: Mask) -> bool:
            small = is_small(int(truth[own].sum()), int(own.sum()), min_patients)
            return len(np.unique(patient[own])) >= min_patients and not small

        edges = [-1e-9]
        for edge in _EDGES:
            above = risks > edge
            if enough((risks > edges[-1]) & ~above) and (not above.any() or enough(above)):
                edges.append(edge)
        rows = {}
        for name, own in self.scored.groupby(pd.cut(self.scored["risk"], edges), observed=True):
            counts, risk = _counts(own), own["risk"].mean()
            ends = {end: min(1, counts[end] * risk) for end in ("lower", "upper")}
            sizes = {"patients": own["patient"].nunique(), "n": len(own), "found": counts["found"]}
            rows[name] = sizes | {"risk": risk, "observed": counts["found"] / len(own)} | ends
        names = ["patients", "n", "found", "risk", "observed", "lower", "upper"]
        return pd.DataFrame(rows.values(), list(rows), names)

    def net_benefit(
        self, thresholds: Sequence[float] | None = None, *, negative: bool = False
    ) -> pd.DataFrame:
        """Per level, of treating those at or above each threshold, beside `all` and `none`.

        Args:
            thresholds: By default 1% to 30%.
            negative: Only the levels that read negative, where the choice is open.
        """
        cuts = np.arange(1, 31) / 100 if thresholds is None else np.ravel(np.array(thresholds))
        if not len(cuts) or cuts.dtype.kind != "f" or not ((cuts > 0) & (cuts < 1)).all():
            raise InputError("Thresholds must be numbers between 0 and 1. Write 5% as 0.05.")
        patient, truth, risk = _arrays(
            self._groups(self.scored)["negative"] if negative else self.scored
        )

        def model(weights: Floats) -> dict[str, Floats]:
            found = scoring.net_benefit(truth, risk[:, None] >= cuts, cuts, weights)
            return {str(i): column for i, column in enumerate(found.T)}

        index = pd.Index(cuts, name="threshold")
        table = pd.DataFrame(resampled(patient, model).values(), index, ["model", *_ENDS[1:]])
        share = truth.mean() if len(truth) else np.nan
        return table.assign(all=share - (1 - share) * cuts / (1 - cuts), none=0.0)

    def against(self, other: "Validation") -> pd.DataFrame:
        """This one's `log_loss`, `brier` and `auc` less another's, paired on the same levels."""
        if not isinstance(other, Validation):
            raise InputError("Compare with another validation: against(lp.validate(fit, cohort)).")
        keys = ["patient", "side", "level"]
        both = [
            v.scored.astype({"side": str, "level": str}).sort_values(keys) for v in (self, other)
        ]
        if not np.array_equal(*(own[[*keys, "truth"]].to_numpy() for own in both)):
            raise InputError(
                "The two did not score the same levels. Validate both on one cohort, with the same "
                "levels, truth and readings."
            )
        (patient, truth, risk), (_, _, theirs) = map(_arrays, both)

        def difference(weights: Floats) -> dict[str, Floats]:
            first, second = (_losses(truth, own, weights) for own in (risk, theirs))
            return {name: first[name] - second[name] for name in first}

        return pd.DataFrame.from_dict(resampled(patient, difference), "index", columns=_ENDS)

    def misses(self) -> pd.DataFrame:
        """By `limit`: the `patients`, their mean number of treated `levels`, the share with
        `one_side_spared`, and in how many disease outside the volume was `found` and `expected`.
        Only the fit's own levels and sides count, and with one side that share is NaN."""
        self._check_scored()
        sums = dict.fromkeys(("found", "expected", "expected_anywhere"), "sum")
        how = {"patient": "size", "levels": "mean", "one_side_spared": "mean"} | sums
        return self.volumes.groupby("limit").agg(how).rename(columns={"patient": "patients"})

    def verdict(self, *, min_patients: int = 1) -> tuple[str, str]:
        """Two plain sentences. A count below `min_patients` is not given."""
        if self.checks is not None:
            n, tried = int(self.checks["misfit"].sum()), len(self.checks)
            return (
                f"These {len(self.table)} patients have no {self.truth}, so the risks of hidden "
                "disease could not be tested.",
                f"The model clearly misses {n or 'none'} of the {tried} features of their findings "
                "that were checked.",
            )
        own = self.counts.loc["negative"]
        if own["n"] < min_patients:
            which = "Too few dissected levels" if own["n"] else "No dissected level"
            return f"{which} read negative.", "So the risks of hidden disease were not tested."
        found, ratio = f"{own['found']:.0f}", ""
        if is_small(own["found"], own["n"], min_patients):
            found = f"fewer than {min_patients}" if own["found"] < min_patients else "nearly all"
        elif own["expected"] > _NOTHING:
            ratio = (
                ": there was {ratio:.1f} times the expected disease (95% interval {lower:.1f} to "
                "{upper:.1f})"
            ).format_map(own)
        if own["lower"] > 1 or own["upper"] < 1:
            how = "low" if own["lower"] > 1 else "high"
            said = f"the model's risks of hidden disease are too {how}"
        elif own["lower"] > 0.5 and own["upper"] < 2:
            said = "that agrees with the model, within chance"
        else:
            said = "that is too little to tell whether the model's risks hold"
        return (
            f"Of {own['n']:,.0f} levels that looked healthy and were then examined by "
            f"{self.truth}, {found} held disease, where the model expected "
            f"{own['expected']:.{int(own['expected'] < 9.95)}f}.",
            f"For these {self.scored['patient'].nunique()} patients, {said}{ratio}.",
        )

    def to_dict(self) -> dict[str, object]:
        """The figures that `lypymc validate --json` prints."""
        about = {"truth": self.truth, "readings": list(self.readings), "threshold": self.threshold}
        rest = {
            "in_fit": self.in_fit,
            "verdict": list(self.verdict()),
            "notes": [*self.notes, *self.cautions],
        }
        if self.checks is not None:
            findings = {
                "patients": len(self.log_scores),
                "log_score": float(self.log_scores.sum()),
                "se": float(np.sqrt(len(self.log_scores) * self.log_scores.var())),
                "tried": len(self.checks),
                "misfits": self.checks[self.checks["misfit"]].to_dict("records"),
            }
            return {"patients": 0, "levels": 0, "findings": findings} | about | rest
        sizes = {"patients": self.scored["patient"].nunique(), "levels": len(self.scored)}
        intervals: Mapping[str, object] = self.scores[_ENDS[1:]].to_dict("index")
        volume = self.misses().loc[[self.limit]].reset_index().to_dict("records")[0]
        found = self.scores["estimate"].to_dict() | self.counts.to_dict("index")
        return sizes | found | {"intervals": intervals, "volume": volume} | about | rest

    def _parts(self) -> tuple[list[pd.DataFrame], list[str]]:
        if self.checks is not None:
            score = self.log_scores.sum()
            shown = self.checks.head(5)[["event", "group", "k", "n", "predicted", "adjusted"]]
            return [shown], [
                f"The log score of their findings is {score:.1f}.",
                *self.notes,
                *self.cautions,
            ]
        own, volume = self.counts.loc["negative"], self.misses().loc[self.limit]
        return [self.counts.iloc[:, :6], self.scores], [
            f"Surgeons choose what to dissect: {own['unknown']:,.0f} more negative levels of "
            f"these patients have no {self.truth}. Were they all healthy, it would be "
            f"{own['found']:.0f} found against {own['expected_with_unknown']:.0f} expected.",
            f"At a limit of {100 * self.limit:g}%, volumes have {volume['levels']:.1f} levels on "
            f"average. Disease was found outside them in {volume['found']:.0f} patients, and "
            f"expected there in {volume['expected']:.0f}. {scope_of(self.levels)}",
            *self.notes,
            *self.cautions,
        ]

    def __repr__(self) -> str:
        tables, notes = self._parts()
        shown = (table.to_string(float_format="{:.3f}".format) for table in tables)
        return printable("\n\n".join(["\n".join(self.verdict()), *shown, "\n".join(notes)]))

    def _repr_html_(self) -> str:
        tables, notes = self._parts()
        shown = "".join(table.to_html(float_format="{:.3f}".format, border=0) for table in tables)
        said = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><b>{html.escape(' '.join(self.verdict()))}</b></p>{shown}{said}"
