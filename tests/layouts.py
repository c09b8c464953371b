"""One flat table as clinics lay it out.

A layout turns a `MadeUpCohort` into a DataFrame of text, whose first rows are the header.
"""

from itertools import product

import numpy as np
import pandas as pd

SIDES = ("ipsi", "contra")
LEFT_AND_RIGHT = ("left", "right")
LEVELS = ("I", "II", "III", "IV")
ROMAN = dict(zip(LEVELS, LEVELS, strict=True))
ARABIC = dict(zip(LEVELS, "1234", strict=True))
SITES = list(product(SIDES, LEVELS))
WORDS = {1: "yes", 0: "no", -1: ""}


class MadeUpCohort:
    """A healthy patient and an involved one, so that both words occur, and `n` random ones.

    `findings` is shaped (patient, side, level). With `whole_sides`, a side is either read at all
    levels or at none.
    """

    def __init__(self, n, seed, *, whole_sides=False):
        self.rng = rng = np.random.default_rng(seed)
        self.ids = range(n + 2)
        self.t_category = rng.integers(0, 5, n + 2)
        self.is_left = rng.random(n + 2) < 0.5
        self.midline = np.r_[0, rng.integers(-1, 2, n + 1)]
        self.findings = rng.integers(0, 2, (n + 2, 2, 4))
        is_unknown = rng.random((n + 2, 2, 1 if whole_sides else 4)) < 0.2
        self.findings[np.broadcast_to(is_unknown, self.findings.shape)] = -1
        self.findings[0] = 0
        self.findings[1] = 1

    def on(self, side):
        """Give the findings of a side, which may be left or right, shaped (patient, level)."""
        is_ipsi = {"ipsi": True, "contra": False, "left": self.is_left, "right": ~self.is_left}
        return self.findings[self.ids, np.where(is_ipsi[side], 0, 1)]

    def at(self, side, level):
        return self.on(side)[:, LEVELS.index(level)]

    def words_at(self, side, level, words=WORDS):
        return in_words(self.at(side, level), words)

    def tumor_columns(self, t_title="cT", midline_title="Midline extension"):
        return {t_title: [f"T{t}" for t in self.t_category], midline_title: in_words(self.midline)}

    def side_column(self):
        return {"Tumour side": np.where(self.is_left, "L", "right")}

    def flat(self):
        """Give the table with standard titles, to which every layout must read equal."""
        findings = {f"CT_{side}_{level}": self.words_at(side, level) for side, level in SITES}
        return pd.DataFrame(self.tumor_columns("t_category", "midline") | findings)


def in_words(values, words=WORDS):
    return [words[value] for value in values]


def as_rows(columns):
    """Put each title above its values. A title of several rows is a tuple."""
    texts = []
    for title, values in columns.items():
        header = title if isinstance(title, tuple) else (title,)
        texts.append([*header, *map(str, values)])
    return pd.DataFrame(texts).T


def titled(pattern, words=WORDS):
    def layout(cohort):
        columns = cohort.tumor_columns()
        for side, level in SITES:
            title = pattern.format(side=side, level=level, number=ARABIC[level])
            columns[title] = cohort.words_at(side, level, words)
        return as_rows(columns)

    return layout


def left_and_right(cohort):
    columns = cohort.tumor_columns() | cohort.side_column()
    for side, level in product(LEFT_AND_RIGHT, LEVELS):
        columns[f"CT {side} {level}"] = cohort.words_at(side, level)
    return as_rows(columns)


def two_rows(cohort):
    columns = {("", title): values for title, values in cohort.tumor_columns().items()}
    for side, level in SITES:
        merged_title = f"CT {side}" if level == "I" else ""
        # The spaces keep the keys of the two sides apart.
        columns[merged_title, level + " " * len(side)] = cohort.words_at(side, level)
    return as_rows(columns)


def levels_below(cohort):
    columns = {(title, ""): values for title, values in cohort.tumor_columns().items()}
    for side, level in SITES:
        columns[f"CT {side}", f"Level {ARABIC[level]}"] = cohort.words_at(side, level)
    return as_rows(columns)


def lymph_model(cohort):
    columns = {("CT", side, level): cohort.words_at(side, level) for side, level in SITES}
    for title, values in cohort.tumor_columns("t_stage", "midline_extension").items():
        columns["info", "tumor", title] = values
    return as_rows(columns)


def listed(sides, names, separator):
    def cell(findings):
        if findings[0] < 0:
            return "ND"
        involved = [names[level] for level, value in zip(LEVELS, findings, strict=True) if value]
        return separator.join(involved) or "none"

    def layout(cohort):
        lists = {f"CT {side}": map(cell, cohort.on(side)) for side in sides}
        return as_rows(cohort.tumor_columns() | cohort.side_column() | lists)

    return layout


def nodes(cohort):
    def cell(value):
        if value < 0:
            return "0/0"
        return f"{value * cohort.rng.integers(1, 4)}/{cohort.rng.integers(3, 30)}"

    counts = {f"CT_{side}_{level}": map(cell, cohort.at(side, level)) for side, level in SITES}
    return as_rows(cohort.tumor_columns() | counts)


def two_counts(cohort):
    columns = cohort.tumor_columns()
    for side, level in SITES:
        findings = cohort.at(side, level)
        columns[f"CT {side} {level} positive"] = np.where(findings == 1, 2, 0)
        columns[f"CT {side} {level} examined"] = np.where(findings >= 0, 9, 0)
    return as_rows(columns)


def check_boxes(cohort):
    words = {1: "Checked", 0: "Unchecked", -1: "Unchecked"}
    columns = {"record_id": cohort.ids} | cohort.tumor_columns()
    for side, level in SITES:
        columns[f"ct_{side}___{level.lower()}"] = cohort.words_at(side, level, words)
    for side in SIDES:
        columns[f"ct_{side}___unk"] = in_words(cohort.at(side, "I") < 0, words)
    return as_rows(columns)


def row_per_level(sides):
    def layout(cohort):
        shared = {"Patient ID": cohort.ids} | cohort.tumor_columns() | cohort.side_column()
        tables = []
        for side, level in product(sides, LEVELS):
            site = {"Modality": "CT", "Side": side, "Level": level}
            tables.append(pd.DataFrame(shared | site | {"Result": cohort.words_at(side, level)}))
        return as_rows(pd.concat(tables).to_dict("list"))

    return layout


def row_per_side(cohort):
    def table(side):
        findings = {f"CT level {level}": cohort.words_at(side, level) for level in LEVELS}
        return pd.DataFrame(
            {"MRN": cohort.ids} | cohort.tumor_columns() | {"Neck": side} | findings
        )

    # The T-category stands in only one of a patient's rows.
    return as_rows(pd.concat([table("ipsi"), table("contra").assign(cT="")]).to_dict("list"))


LAYOUTS = {
    "words": titled("CT {side}lateral level {level}", {1: "involved", 0: "neg.", -1: "not done"}),
    "other order": titled("Level {number} {side} (CT)"),
    "run together": titled("ct{side}{level}"),
    "left and right": left_and_right,
    "two rows": two_rows,
    "levels below": levels_below,
    "lymph-model": lymph_model,
    "Roman lists": listed(SIDES, ROMAN, ", "),
    "Arabic lists": listed(LEFT_AND_RIGHT, ARABIC, "+"),
    "nodes": nodes,
    "two counts": two_counts,
    "check boxes": check_boxes,
    "row per level": row_per_level(SIDES),
    "row per level, left and right": row_per_level(LEFT_AND_RIGHT),
    "row per side": row_per_side,
}
# These can only say that a whole side is unknown.
WHOLE_SIDES = ("Roman lists", "Arabic lists", "check boxes")
