"""The procedures written as plainly as possible, on stored data, as an oracle.

This shares no code with the package. It takes its statistics from scipy.stats and its formulas as
they are printed, with no care for speed or for extreme numbers.
"""

from fractions import Fraction
from math import ceil, floor, sqrt

import numpy as np
from scipy import stats


def skew(y):
    return stats.skew(y, bias=False)


def means(x, start, k, m):
    return x[start : start + k * m].reshape(k, m).mean(axis=1)


def von_neumann(y):
    k = len(y)
    c = 1 - np.sum(np.diff(y) ** 2) / (2 * np.sum((y - y.mean()) ** 2))
    return c / sqrt((k - 2) / (k**2 - 1))


def looks_random(y):
    return abs(von_neumann(y)) <= stats.norm.ppf(0.9)


def lag_one(y):
    e = y - y.mean()
    return e[1:] @ e[:-1] / (e @ e)


def standard_error(y):
    phi = lag_one(y)
    return sqrt((1 + phi) / (1 - phi) * y.var(ddof=1) / len(y))


def search(x, m, limit=np.inf):
    k, b = 1280, 0
    while True:
        y = means(x, 0, k, m)
        for d in range(4 if abs(skew(y[k - 8 * k // 10 :])) > 0.5 else 11):
            if looks_random(y[d :: d + 1]):
                return True, k, m, b, d
        shrunk = ceil(9 * k / 10)
        after = (shrunk, b + 1) if shrunk >= 256 else (k, b)
        if after[0] * ceil(sqrt(2) * m) > limit:
            return False, k, m, b, d
        (k, b), m = after, ceil(sqrt(2) * m)


def interval(x, w, k, m, level):
    y = means(x, w, k, m)
    se, d = standard_error(y), ceil(w / m)
    spaced = y[d :: d + 1]
    beta = skew(spaced) / (6 * sqrt(k))
    t = stats.t.ppf((1 + level) / 2, len(spaced) - 1)
    g = [(np.cbrt(1 + 6 * beta * (z - beta)) - 1) / (2 * beta) for z in (t, -t)]
    return {
        "mean": y.mean(),
        "low": y.mean() - g[0] * se,
        "high": y.mean() - g[1] * se,
        "half_width": max(g[0], -g[1]) * se,
        "standard_error": se,
        "warmup": w,
        "n_observations": w + k * m,
        "batch_size": m,
        "batch_count": k,
    }


def skart(x, level, relative=np.inf):
    _, k, m, b, d = search(x, 16 if abs(skew(x[256:1280])) > 4 else 1)
    n, w = k * m, d * m
    k = ceil(k // (d + 1) / Fraction(9, 10) ** b)
    m = max((n - w) // k, m)
    while True:
        result = interval(x, w, k, m, level)
        q = (result["half_width"] / (relative * abs(result["mean"]))) ** 2
        if q <= 1:
            return result
        if k < 1024:
            k = min(ceil(q * k), 1024)
        else:
            k, m = 1024, ceil(k / 1024 * m * np.clip(q, 1.02, 2))


def nskart(x, level):
    n = len(x)
    first = min(16, n // 1280) if abs(skew(x[n - 8 * n // 10 :])) > 4 else 1
    passed, k, m, b, d = search(x, first, n)
    usable = n - d * m
    k = min(ceil(k // (d + 1) / Fraction(9, 10) ** b), k)
    f = sqrt(usable / (k * m))
    k = min(floor(f * k), 1024)
    m = floor(f * m) if k < 1024 else usable // 1024
    return passed, interval(x, n - k * m, k, m, level)


def assert_agrees(estimate, expected):
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(estimate, name), value, rtol=1e-9, err_msg=name)


def sbatch(x, level, relative=np.inf):
    def spaced():
        return x[: k * (s + m)].reshape(k, s + m)[:, s:].mean(axis=1)

    m, s, k = 16, 0, 1024
    while not looks_random(spaced()):
        s += m
        if s > 14 * m:
            m, s = floor(sqrt(2) * m), 0
        k = 1024 * m // (m + s)
    q = 1
    while stats.shapiro(spaced()).pvalue <= 0.05 * np.exp(-0.184206 * (q - 1) ** 2):
        m, q = max(floor(2 ** (1 / max(q - 4, 2)) * m), m + 1), q + 1
    while lag_one(spaced()) > np.sin(0.927 - 1.96 / sqrt(k)):
        m = floor(1.1 * m)
    while True:
        phi, mean = lag_one(spaced()), x[s : k * (s + m)].mean()
        h = stats.t.ppf((1 + level) / 2, k - 1) * sqrt((1 + phi) / (1 - phi) * spaced().var() / k)
        if h <= relative * abs(mean):
            batching = {"warmup": s, "batch_size": m, "batch_count": k}
            return {"mean": mean, "low": mean - h, "high": mean + h, **batching}
        wanted = ceil((h / (relative * mean)) ** 2 * k)
        k = min(wanted, 1024)
        m = ceil(Fraction(wanted, k) * (s + m)) - s


def labatch_review(x, k, b, level):
    y = means(x, 0, k, b)
    h = stats.t.ppf((1 + level) / 2, k - 1) * y.std(ddof=1) / sqrt(k)
    return {
        "n_observations": k * b,
        "batch_count": k,
        "batch_size": b,
        "mean": y.mean(),
        "low": y.mean() - h,
        "high": y.mean() + h,
        "sigma": sqrt(b) * y.std(ddof=1),
        "p_value": stats.norm.sf(von_neumann(y)),
    }


def labatch(x, rule, k, b, level=0.95):
    """The Handbook's form, with growth factors that alternate (its section 3.4.4)."""
    f = Fraction(floor(sqrt(2) * k + 0.5), k)
    g = Fraction(3, 2) if b == 1 else Fraction(floor(sqrt(2) * b + 0.5), b)
    reviews = []
    while k * b <= len(x):
        reviews.append(labatch_review(x, int(k), int(b), level))
        accepted = [review["p_value"] >= 0.1 for review in reviews]
        by_root = {"fnb": False, "sqrt": True, "abatch": accepted[-1], "lbatch": any(accepted)}
        if by_root[rule] and b > 1:
            k, b, f, g = k * f, b * g, 2 / f, 2 / g
        else:
            b *= 2
    return reviews
