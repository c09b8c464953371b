"""The model written down from its definition, slowly, with nothing from the package."""

from functools import cache
from itertools import product

import numpy as np
from scipy.stats import binom


def binomial(p):
    return binom.pmf(np.arange(11), 10, p)


def states(graph, base=2):
    return list(product(range(base), repeat=len(graph.levels)))


def step(graph, old, new, b, t, t_micro=None, growth=None, cascade=False):
    """P(new state | old state) of one side."""
    seen, probability = dict(zip(graph.levels, new if cascade else old, strict=True)), 1.0
    for v, level in enumerate(graph.levels):
        stay = 1 - b[v]
        for a, (parent, child) in enumerate(graph.arcs):
            if child == level and seen[parent]:
                stay *= 1 - (t_micro[a] if growth is not None and seen[parent] == 1 else t[a])
        advance = [1 - stay, 0 if growth is None else growth[v], 0][old[v]]
        probability *= {0: 1 - advance, 1: advance}.get(new[v] - old[v], 0)
    return probability


def _sides(graph, r):
    """The step of the ipsilateral side, and of the contralateral one before and after crossing."""
    zeros = np.zeros(len(graph.levels))
    b_contra, t = r.get("b_contra", zeros), r.get("t", [])
    shared = {"growth": r.get("growth"), "cascade": r.get("cascade", False)}
    contra = {"t": r.get("t_contra", t), "t_micro": r.get("t_micro_contra", r.get("t_micro"))}
    return [
        {"b": r["b_ipsi"], "t": t, "t_micro": r.get("t_micro"), **shared},
        {"b": b_contra, **contra, **shared},
        {"b": r.get("b_crossed", b_contra), **contra, **shared},
    ]


def neck_step(graph, rates, old, new):
    """P(new | old) in one step, where each is the (ipsi, contra, crossed) of the whole neck."""
    ipsi, *contra = _sides(graph, rates)
    cross = 1 if old[2] else rates.get("p_cross", 0)
    probability = (cross if new[2] else 1 - cross) * step(graph, old[0], new[0], **ipsi)
    if not probability:
        return 0
    # An arc across the neck is one more way in which a contralateral level can be struck.
    spared = 1 - np.array(contra[new[2]]["b"], float)
    source = new[0] if rates.get("cascade") else old[0]
    for a, (parent, child) in enumerate(graph.across):
        spared[graph.levels.index(child)] *= (
            1 - rates["t_across"][a] * source[graph.levels.index(parent)]
        )
    return probability * step(graph, old[1], new[1], **contra[new[2]] | {"b": 1 - spared})


def paths_by_time(graph, steps):
    """P(ipsi, contra, crossed | time) as a sum over every hidden path. Each step has its rates."""
    space = states(graph, 3 if "growth" in steps[0] else 2)
    joint = np.zeros((len(steps) + 1, len(space), len(space), 2))

    @cache
    def within_a_step(old):
        return [i for i, new in enumerate(space) if set(np.subtract(new, old)) <= {0, 1}]

    @cache
    def successors(time, neck):
        old = space[neck[0]], space[neck[1]], neck[2]
        necks = list(product(within_a_step(old[0]), within_a_step(old[1]), range(old[2], 2)))
        chances = [neck_step(graph, steps[time], old, (space[i], space[c], x)) for i, c, x in necks]
        return [pair for pair in zip(necks, chances, strict=True) if pair[1]]

    def walk(time, neck, probability):
        joint[time, *neck] += probability
        for new, chance in successors(time, neck) if time < len(steps) else ():
            walk(time + 1, new, probability * chance)

    onset = steps[0].get("p_onset", 0)
    walk(0, (0, 0, 0), 1 - onset)
    walk(0, (0, 0, 1), onset)
    return joint


def by_paths(graph, rates, times):
    """P(ipsi, contra, crossed) under rates that never change."""
    return np.tensordot(times, paths_by_time(graph, [rates] * (len(times) - 1)), 1)


def by_matrices(graph, rates, times):
    """The same with dense transition matrices, for larger graphs."""
    space = states(graph, 3 if "growth" in rates else 2)
    matrices = [
        np.array([[step(graph, old, new, **side) for new in space] for old in space])
        for side in _sides(graph, rates)
    ]
    cross, onset = rates.get("p_cross", 0), rates.get("p_onset", 0)
    ipsi, lateral, crossed = np.outer([1, 1 - onset, onset], np.eye(len(space))[0])
    joint = 0
    for weight in times:
        joint = joint + weight * np.multiply.outer(ipsi, np.stack([lateral, crossed], axis=1))
        ipsi, crossed = ipsi @ matrices[0], (crossed + cross * lateral) @ matrices[2]
        lateral = (1 - cross) * lateral @ matrices[1]
    return joint


def by_neck_matrices(graph, steps, times):
    """The same with a dense matrix of the whole neck for each step, for steps and arcs across."""
    space = states(graph)
    necks = list(product(space, space, [0, 1]))
    history = [np.eye(len(necks))[0]]
    for rates in steps:
        matrix = [[neck_step(graph, rates, old, new) for new in necks] for old in necks]
        history.append(history[-1] @ matrix)
    return (times @ np.array(history)).reshape(len(space), len(space), 2)


def given(joint, graph, readings, modalities, midline):
    """P(ipsi, contra, crossed, readings), for readings (modality, side, level) of 1, 0 and -1.

    An accuracy is a number, or is shaped (level) or (side, level).
    """
    space = np.array(states(graph, round(len(joint) ** (1 / len(graph.levels)))))
    emission = np.ones((2, len(space)))
    for (m, side, v), reading in np.ndenumerate(readings):
        if reading == -1:
            continue
        visible = space[:, v] >= (1 if modalities[m].microscopic else space.max())
        sensitivity, specificity = (
            np.broadcast_to(value, (2, len(graph.levels)))[side, v]
            for value in (modalities[m].sensitivity, modalities[m].specificity)
        )
        positive = np.where(visible, sensitivity, 1 - specificity)
        emission[side] *= positive if reading else 1 - positive
    status = {1: [0, 1], 0: [1, 0], -1: [1, 1]}[midline]
    return joint * emission[0][:, None, None] * emission[1][:, None] * status


def risks(weights, graph):
    """P(involved) by side and level, from the result of `given`."""
    involved = np.array(states(graph, round(len(weights) ** (1 / len(graph.levels))))) > 0
    return (
        np.array([weights.sum((1, 2)) @ involved, weights.sum((0, 2)) @ involved]) / weights.sum()
    )
