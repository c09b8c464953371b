"""One flat table as clinics lay it out. Each layout gives a DataFrame of text, header included."""

import numpy as np
import pandas as pd

SIDES, LEVELS = ("ipsi", "contra"), ("I", "II", "III", "IV")
ARABIC = dict(zip(LEVELS, "1234", strict=True))
SITES = [(side, level) for side in SIDES for level in LEVELS]
WORDS = {1: "yes", 0: "no", -1: ""}


class Patients:
    """Made-up patients. The first is healthy and the second involved, so that both words occur."""

    def __init__(self, n, seed, *, whole_sides=False):
        self.rng = rng = np.random.default_rng(seed)
        self.t, self.left = rng.integers(0, 5, n + 2), rng.random(n + 2) < 0.5
        self.midline = np.r_[0, rng.integers(-1, 2, n + 1)]
        self.found = rng.integers(0, 2, (n + 2, 2, 4))
        unknown = rng.random((n + 2, 2, 1 if whole_sides else 4)) < 0.2
        self.found[np.broadcast_to(unknown, self.found.shape)] = -1
        self.found[0], self.found[1] = 0, 1

    def at(self, side, level=None):
        """On `left` and `right` too."""
        index = {"ipsi": 0, "contra": 1, "left": 1 - self.left, "right": 0 + self.left}[side]
        own = self.found[np.arange(len(self.t)), index]
        return own if level is None else own[:, LEVELS.index(level)]

    def start(self, t="cT", midline="Midline extension"):
        return {t: [f"T{t}" for t in self.t], midline: said(self.midline)}

    def flat(self):
        findings = {f"CT_{s}_{v}": said(self.at(s, v)) for s, v in SITES}
        return pd.DataFrame(self.start("t_category", "midline") | findings)

    def side(self):
        return {"Tumour side": np.where(self.left, "L", "right")}


def said(values, words=WORDS):
    return [words[value] for value in values]


def rows(columns, depth=1):
    """Titles are tuples of `depth` parts, or the last part alone."""
    titles = [t if isinstance(t, tuple) else ("",) * (depth - 1) + (t,) for t in columns]
    return pd.DataFrame(
        [[*t, *map(str, c)] for t, c in zip(titles, columns.values(), strict=True)]
    ).T


def titled(title, words=WORDS):
    def layout(p):
        names = [title.format(side=s, level=v, number=ARABIC[v]) for s, v in SITES]
        return rows(
            p.start() | {n: said(p.at(*x), words) for n, x in zip(names, SITES, strict=True)}
        )

    return layout


def left_and_right(p):
    findings = {f"CT {s} {v}": said(p.at(s, v)) for s in ("left", "right") for v in LEVELS}
    return rows(p.start() | p.side() | findings)


def two_rows(p):
    findings = {(f"CT {s}" * (v == "I"), v + " " * len(s)): said(p.at(s, v)) for s, v in SITES}
    return rows(p.start() | findings, 2)


def levels_below(p):
    start = {(title, ""): values for title, values in p.start().items()}
    return rows(start | {(f"CT {s}", f"Level {ARABIC[v]}"): said(p.at(s, v)) for s, v in SITES})


def lymph_model(p):
    start = p.start("t_stage", "midline_extension")
    info = {("info", "tumor", title): values for title, values in start.items()}
    return rows({("CT", s, v): said(p.at(s, v)) for s, v in SITES} | info)


def listed(sides, names, mark):
    def cell(found):
        named = mark.join(names[v] for v, value in zip(LEVELS, found, strict=True) if value == 1)
        return "ND" if found[0] < 0 else named or "none"

    def layout(p):
        return rows(p.start() | p.side() | {f"CT {s}": map(cell, p.at(s)) for s in sides})

    return layout


def nodes(p):
    def cell(value):
        return f"{value * p.rng.integers(1, 4)}/{p.rng.integers(3, 30)}" if value >= 0 else "0/0"

    return rows(p.start() | {f"CT_{s}_{v}": map(cell, p.at(s, v)) for s, v in SITES})


def two_counts(p):
    columns = {}
    for s, v in SITES:
        columns[f"CT {s} {v} positive"] = 2 * p.at(s, v).clip(0)
        columns[f"CT {s} {v} examined"] = 9 * (p.at(s, v) >= 0)
    return rows(p.start() | columns)


def check_boxes(p):
    words = {1: "Checked", 0: "Unchecked", -1: "Unchecked"}
    boxes = {f"ct_{s}___{v.lower()}": said(p.at(s, v), words) for s, v in SITES}
    unread = {f"ct_{s}___unk": said(p.at(s, "I") < 0, words) for s in SIDES}
    return rows({"record_id": range(len(p.t))} | p.start() | boxes | unread)


def row_per_level(sides):
    def layout(p):
        own = {"Patient ID": range(len(p.t))} | p.start() | p.side() | {"Modality": "CT"}
        parts = [
            pd.DataFrame(own | {"Side": s, "Level": v, "Result": said(p.at(s, v))})
            for s in sides
            for v in LEVELS
        ]
        return rows(pd.concat(parts).to_dict("list"))

    return layout


def row_per_side(p):
    own = {"MRN": range(len(p.t))} | p.start()
    first, second = (
        pd.DataFrame(own | {"Neck": s} | {f"CT level {v}": said(p.at(s, v)) for v in LEVELS})
        for s in SIDES
    )
    return rows(pd.concat([first, second.assign(cT="")]).to_dict("list"))


LAYOUTS = {
    "words": titled("CT {side}lateral level {level}", {1: "involved", 0: "neg.", -1: "not done"}),
    "other order": titled("Level {number} {side} (CT)"),
    "run together": titled("ct{side}{level}"),
    "left and right": left_and_right,
    "two rows": two_rows,
    "levels below": levels_below,
    "lymph-model": lymph_model,
    "Roman lists": listed(SIDES, dict(zip(LEVELS, LEVELS, strict=True)), ", "),
    "Arabic lists": listed(("left", "right"), ARABIC, "+"),
    "nodes": nodes,
    "two counts": two_counts,
    "check boxes": check_boxes,
    "row per level": row_per_level(SIDES),
    "row per level, left and right": row_per_level(("left", "right")),
    "row per side": row_per_side,
}
# These can only say that a whole side is unknown.
WHOLE_SIDES = ("Roman lists", "Arabic lists", "check boxes")
