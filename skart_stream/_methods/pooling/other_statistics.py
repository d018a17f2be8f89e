"""A quantile or a formula from several runs, all of whose values were kept.

The value comes from the runs joined end to end, after their warm-ups. Its error is that of a mean:
of the share of values under the quantile, or of the formula's linear form. That series is cut back
into its runs, and pooled as any other is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.formula.evaluation import linearised
from skart_stream._base.formula.parsing import Moment
from skart_stream._base.goal import Goal
from skart_stream._base.inputs.observations import require_enough
from skart_stream._base.results.outcomes import Estimate, QuantileEstimate, ResultT, Status, caveat
from skart_stream._base.results.verdicts import changed, with_warnings
from skart_stream._methods import formula, quantile
from skart_stream._methods.pooling.agreement import Ranks
from skart_stream._methods.pooling.means import (
    TOO_SHORT,
    Run,
    Runs,
    Together,
    measured,
    pool,
    shared_warmup,
    student,
    within_warmup,
)
from skart_stream._methods.steps.flat import constant
from skart_stream._methods.steps.interval import Span
from skart_stream._methods.steps.quantile_reading import Examined, Reading, shares_at
from skart_stream._methods.steps.transient import Warmup
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder

# What is left of each run, with time along the last axis. A formula has a row for each term.
_Kept: TypeAlias = Mapping[Any, Floats]

_METHOD = "pooled_quantile"
_ODDS_FOR_CUT = 3.0  # Higher than for a mean, since there are several looks.
_ABOUT_THE_RUNS = "disagreement", "replay", Status.STUCK
_BIAS_LEVEL, _MOST_BIAS = 0.9, 0.4  # A bias must be evident, and so many standard errors.
_UNDEFINED = caveat("undefined", "The formula is not defined for some of the runs.")
_BIASED = caveat(
    Status.INSUFFICIENT_DATA,
    "The runs are too short to give values of their own, so their average may be biased. Make them "
    "longer: more runs will not help.",
)


def pooled_quantile(runs: _Kept, p: float, level: float, differ: bool) -> QuantileEstimate:
    """Whether the runs agree is judged on their values, as for their mean."""
    fewest = quantile.first_sample(p)
    require_enough(sum(map(len, runs.values())), fewest)
    mean, stretches = pool({x: Run(Ladder.over(own)) for x, own in runs.items()}, level, differ)
    kept: _Kept = {name: runs[name][each.batches.start :] for name, each in stretches.items()}
    if differ:
        found = _of_draws(mean, partial(np.quantile, q=p, method="median_unbiased"), kept, fewest)
        tail_aside = tuple(each for each in found.warnings if each.code != "heavy_tail")
        found = attrs.evolve(found, warnings=tail_aside)  # A heavy tail does a quantile no harm.
        fields = attrs.fields_dict(QuantileEstimate).keys() - {"p", "method"}
        return QuantileEstimate(p=p, method=_METHOD, **{x: getattr(found, x) for x in fields})

    # The median shows a biased start best, and the quantile itself may settle later.
    kept, unfinished = _after_shared_warmup(kept, (_shares(kept, x)[2] for x in (0.5, p)))
    data, value, shares = _shares(kept, p)
    concerns = [each for each in mean.warnings if each.code in _ABOUT_THE_RUNS]
    disagree = any(each.code == "disagreement" for each in concerns)
    together = Together(*measured(_split(shares, kept)), Warmup(0, 0, unfinished), disagree)
    reading = Reading(data, Goal(confidence_level=level), p, Examined(0, value, together.whole))
    estimate = attrs.evolve(reading.estimate, method=_METHOD, rhat=Ranks([*kept.values()]).rhat())
    if reading.is_constant:
        estimate = with_warnings(estimate, constant("runs", data.length))
    elif disagree:
        estimate = attrs.evolve(estimate, status=Status.INSUFFICIENT_DATA)
    elif doubt := together.each_too_short():
        estimate = with_warnings(estimate, TOO_SHORT, doubt)
    else:
        estimate = quantile.unless_too_short(estimate, reading)
    return _counted(with_warnings(estimate, *concerns), runs, kept)


def _shares(kept: _Kept, p: float) -> tuple[Distribution, float, Floats]:
    """The runs joined, their quantile, and 1 for each value that lies under it."""
    data = Distribution.over(np.concatenate(list(kept.values())))
    (value,) = data.quantiles(0, [p])
    return data, value, shares_at(data, value, 1, p).cells()


def pooled_formula(runs: Mapping[Any, Aligned], level: float, differ: bool) -> Estimate:
    like = next(iter(runs.values()))
    whole = {name: np.array([x.cells() for x in run.terms]) for name, run in runs.items()}
    # Two transients can hide each other, so the warm-up must do for each moment and for the whole.
    moments = (
        _joined(like, whole.values()).deviations(0)[1] if len(like.formula.moments) > 1 else []
    )
    kept, _ = _after_shared_warmup(whole, moments)
    reading = formula.read_from(_joined(like, kept.values()), 0)
    series = reading.series.cells() + (reading.value if math.isfinite(reading.value) else 0)
    estimate, stretches = pool(_split(series, kept), level, differ)
    kept = {name: kept[name][:, each.batches.start :] for name, each in stretches.items()}
    reading = formula.read_from(_joined(like, kept.values()), 0)
    value_of = partial(_value, like)
    if differ:
        is_plain = isinstance(like.formula.root, Moment) and not like.products
        estimate = _of_draws(estimate, value_of, kept, 1 if is_plain else 2)
        hazard = _UNDEFINED if math.isnan(estimate.mean) else None
        reading = attrs.evolve(reading, value=estimate.mean, hazard=hazard)
    elif abs(np.mean([*map(value_of, kept.values())]) - reading.value) > estimate.half_width:
        estimate = _unless_terms_disagree(estimate, kept)
    if reading.is_constant and (why := reading.why_flat()):
        estimate = attrs.evolve(estimate, warnings=(why,))
    return _counted(attrs.evolve(reading.about_value(estimate), method="formula"), whole, kept)


def _joined(like: Aligned, runs: Iterable[Floats]) -> Aligned:
    """These runs' terms end to end, for the same formula."""
    terms = tuple(map(Ladder.over, np.concatenate(list(runs), axis=1)))
    zeros = Ladder.over(np.zeros(terms[0].length))  # A single value is its own centre.
    return Aligned(like.formula, terms, (zeros,) * len(like.products))


def _value(like: Aligned, run: Floats) -> float:
    return float(linearised(like.formula, _joined(like, [run]).deviations(0)[0])[0].value)


def _unless_terms_disagree(estimate: Estimate, kept: _Kept) -> Estimate:
    """Runs in different modes can each have the same variance, and all together another."""
    for term in np.concatenate(list(kept.values()), axis=1):
        for each in pool(_split(term, kept), estimate.confidence_level, False)[0].warnings:
            if each.code == "disagreement":
                return attrs.evolve(estimate, status=Status.INSUFFICIENT_DATA, warnings=(each,))
    return estimate


def _split(series: Floats, kept: _Kept) -> Runs:
    stops = np.cumsum([each.shape[-1] for each in kept.values()])
    return {x: Run(Ladder.over(y)) for x, y in zip(kept, np.split(series, stops[:-1]), strict=True)}


def _after_shared_warmup(kept: _Kept, series: Iterable[Floats]) -> tuple[_Kept, bool]:
    """Past the warm-up of each series, and whether that is unfinished.

    No run is cut by itself, since a burst at its start would pass for a warm-up.
    """
    found = [shared_warmup(_split(each, kept), _ODDS_FOR_CUT) for each in series]
    end = max((each.end for each in found), default=0)
    rest = {name: each[..., min(end, each.shape[-1] // 2) :] for name, each in kept.items()}
    return rest, any(each.end and each.unfinished for each in found)


def _of_draws(mean: Estimate, of: Callable[[Floats], float], kept: _Kept, fewest: int) -> Estimate:
    """Student's interval on the runs' own values, with the warnings that their means have.

    A short run's value may be biased, and more runs do not help. Its halves have twice that bias.
    """
    draws, level = [float(of(each)) for each in kept.values()], mean.confidence_level
    if not np.isfinite(draws).all():
        return attrs.evolve(mean, mean=math.nan)
    span = Span(mean.warmup, mean.n_observations, mean.batch_size, mean.batch_count)
    found = attrs.evolve(student(draws, level, span), runs=mean.runs, rhat=mean.rhat)
    is_biased = min(each.shape[-1] for each in kept.values()) < fewest
    if fewest > 1 and not is_biased:
        halves = (map(of, np.array_split(each, 2, axis=-1)) for each in kept.values())
        gaps = [sum(pair) / 2 - draw for pair, draw in zip(halves, draws, strict=True)]
        bias = student(gaps, _BIAS_LEVEL, span)
        is_one_way = abs(np.sign(gaps).sum()) > 2 * math.sqrt(len(gaps))  # Wild gaps hide that.
        most = max(0 if is_one_way else bias.half_width, _MOST_BIAS * found.standard_error)
        is_biased = not abs(bias.mean) <= most
    flat = None if found.standard_error else constant("runs' values", span.n_observations)
    others = (each for each in mean.warnings if each.code != Status.CONSTANT)
    return with_warnings(found, flat, *others, _BIASED if is_biased else None)


def _counted(estimate: ResultT, runs: _Kept, kept: _Kept) -> ResultT:
    """With all that was cut counted as warm-up, and a warning of any run that was cut whole."""
    total, used = (sum(each.shape[-1] for each in x.values()) for x in (runs, kept))
    others = tuple(each for each in estimate.warnings if each.code != "short_run")
    counts = {"warmup": total - used, "n_observations": total, "runs": len(kept)}
    unused = within_warmup([name for name in runs if name not in kept])
    return with_warnings(changed(estimate, warnings=others, **counts), unused)
